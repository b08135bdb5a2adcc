"""Running trials in chunks, on threads or on other machines."""
