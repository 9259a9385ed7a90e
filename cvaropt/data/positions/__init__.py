"""Readers of holdings, weights and groups."""
