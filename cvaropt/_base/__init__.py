"""Errors, checks and file handling that every package uses."""
