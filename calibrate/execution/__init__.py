"""Private. Jobs, workers, checkpoints and progress. Nothing here knows what a job does."""
