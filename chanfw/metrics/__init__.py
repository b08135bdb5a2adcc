"""Numbers that describe a channel model, with their standard errors."""
