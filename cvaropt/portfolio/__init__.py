"""Optimal portfolios, frontiers, mandates and trade lists."""
