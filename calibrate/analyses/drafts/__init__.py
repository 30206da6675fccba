"""Two drafts of a study: the inputs in which they differ, and how much of each factor's move is due to each."""
