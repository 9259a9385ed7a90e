"""Measures, objectives, constraints and costs. Importing this registers them all by their keys."""

import importlib
import pkgutil

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
