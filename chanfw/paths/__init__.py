"""The table of rays that geometric models fill, and the matrices and fading that follow."""
