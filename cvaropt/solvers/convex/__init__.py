"""Convex programmes: the tail band, and the routes that solve its relaxations."""
