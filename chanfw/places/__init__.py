"""Stations and users on a map, and the propagation that turns their places into a network."""
