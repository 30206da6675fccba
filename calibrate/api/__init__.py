"""Private. The objects that `calibrate` exports: thin faces over the analyses and the reports."""
