"""Scenarios and their sweeps, and the engine that runs them."""
