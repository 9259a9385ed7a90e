"""Stress tests and their recipes."""
