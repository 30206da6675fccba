"""The search for a code's format: which factors change, and which members share a value."""
