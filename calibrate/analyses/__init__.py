"""Private. A module for each question that a study can be asked: a case goes in, and a record comes out."""
