"""The routes that are guessed for a plugin which supplies `draw` and little else."""
