"""Instruments and the models that price them."""
