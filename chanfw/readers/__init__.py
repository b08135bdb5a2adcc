"""Readers of other people's files: tables, path lists and measured channels."""
