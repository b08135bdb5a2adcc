"""Reading and writing files. Nothing is ever unpickled or evaluated."""
