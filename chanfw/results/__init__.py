"""The numbers of a study, as plain data."""
