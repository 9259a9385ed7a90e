"""Exact, fast CVaR portfolio construction that explains its answers."""

import lazy_loader

_attribute, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version  # slower to import than all the rest of this file

        return version(__name__)
    return _attribute(name)
