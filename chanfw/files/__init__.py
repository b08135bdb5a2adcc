"""Text, CSV and MAT files as such, read as people save them and written whole."""
