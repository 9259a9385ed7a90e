"""Mandates: their schema, reading and overrides."""
