"""The system-level model of 3GPP TR 38.901, 7.4 and 7.5. Numbers in docstrings are its own."""
