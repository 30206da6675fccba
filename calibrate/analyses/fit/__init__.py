"""`calibrate fit`: statistics from test results, or from a record of maxima."""
