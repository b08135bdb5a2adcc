"""The contracts of a channel model, and what all models share. It knows none by name."""
