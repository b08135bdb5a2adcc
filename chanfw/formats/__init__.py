"""The files that chanfw defines: scenarios, results, checkpoints, models and exports."""
