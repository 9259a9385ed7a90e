"""Results for people and programs: text, HTML pages, charts, workbooks, CSV and JSON."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
