"""Antenna arrays and their elements."""
