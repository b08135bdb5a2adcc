"""Channels as functions of time, and signals passed through them."""
