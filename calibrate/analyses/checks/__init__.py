"""Private. Reasons to doubt a result: the method's error, few test results, and slips of modelling."""
