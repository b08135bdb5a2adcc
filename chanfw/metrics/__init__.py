"""The built-in metrics, and their closed forms."""
