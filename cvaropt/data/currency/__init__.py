"""Prices, returns and holdings in the investor's own currency."""
