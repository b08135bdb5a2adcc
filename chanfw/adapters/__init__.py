"""Channels inside other simulators. Each module needs the extra of its name."""
