"""Bonds, forwards, swaps and options; a book turns factor moves into P&L."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
