"""Spatial correlation of an array under an angular spectrum."""
