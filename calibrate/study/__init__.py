"""Private. From a study file and its settings to fully resolved cases."""
