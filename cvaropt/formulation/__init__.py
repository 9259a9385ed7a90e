"""What is asked of a portfolio, and the parts that a term of your own is made from."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
