"""The bundled demo data."""

from importlib.resources import files

import pandas as pd

_SOURCE = (
    "Monthly simple returns of 12 US industry portfolios, January 1949 to March 2017, not net of "
    "the risk-free rate. Source: Kenneth R. French's data library."
)


def demo_returns() -> pd.DataFrame:
    """Return 819 monthly returns of 12 US industry portfolios, 1949 to 2017.

    They are simple returns in decimals, dated at month end, and raw: the risk-free rate is not
    subtracted. The figures are those of Kenneth R. French's data library, as the ``linearmodels``
    package distributes them.

    Examples
    --------
    >>> co.data.demo_returns().shape
    (819, 12)
    """
    with (files("cvaropt.data") / "industries.csv").open("rb") as file:
        returns = pd.read_csv(file, index_col=0, parse_dates=True)
    returns = pd.DataFrame(returns.to_numpy(), returns.index, returns.columns)
    returns.attrs["notes"] = (_SOURCE,)
    return returns
