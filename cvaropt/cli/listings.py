"""Returns that keep their gaps, for a command that follows assets as they list and delist."""

from pathlib import Path

import pandas as pd

from cvaropt.cli.inputs import FileOptions


def returns_with_gaps(files: list[Path], reading: FileOptions) -> pd.DataFrame:
    """Read simple returns, NaN where an asset has none. ``--missing refuse`` still refuses."""
    return reading.returns(files, gaps=True)
