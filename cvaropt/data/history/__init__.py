"""Dated figures: joining files, telling prices from returns, gaps and suspect values."""
