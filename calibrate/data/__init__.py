"""Private. From a table to a fitted model: test results, records of maxima, and the statistics behind both."""
