"""Sweep axes, and what a study is at each of their points."""
