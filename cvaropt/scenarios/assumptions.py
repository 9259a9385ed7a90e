"""Capital market assumptions, from a file to `Moments`."""

from collections.abc import Iterable

import pandas as pd

from cvaropt._base.checks import check_choice
from cvaropt._base.errors import InputError
from cvaropt._base.files import PathLike
from cvaropt.data.assumptions.reading import read_stated
from cvaropt.data.options import Notes, Options
from cvaropt.scenarios.moments import Moments


def read_assumptions(
    path: PathLike,
    *,
    assets: str | Iterable[str] | None = None,
    exclude: str | Iterable[str] | None = None,
    sheet: str | int | None = None,
    field: str | None = None,
    kind: str | None = None,
    units: str | None = None,
    currency: str | None = None,
    correlation: pd.DataFrame | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Moments:
    r"""Read capital market assumptions, as investment houses publish them.

    The file has a row an asset with its expected return and volatility, and a full or triangular
    matrix of correlations beside them, below them or on another sheet. The figures are for one
    year unless their headings say monthly, quarterly, weekly or daily.

    Arithmetic returns are preferred. A compound return :math:`g` with volatility :math:`\sigma`
    becomes the mean :math:`m` of the lognormal law that has them:

    .. math:: (1 + m)^2 = \tfrac12 (1 + g)^2 \left(1 + \sqrt{1 + 4 \sigma^2 / (1 + g)^2}\right)

    A singular matrix is kept. An impossible one is replaced by the nearest possible one, with a
    warning, if no correlation moves by more than 0.02 (0.05 if they have one decimal), and is
    refused otherwise.

    Parameters
    ----------
    path
        A CSV or Excel file.
    assets, exclude
        The only assets to read, or those to leave out.
    sheet
        The sheet that has the returns, by name or number. By default the first that has any.
    field
        The heading of the returns, or part of it, such as ``"20-year"``. By default the newest
        nominal forecast, and of several that for ten years.
    kind : {"arithmetic", "compound"}
        What the returns are. By default the file tells, or else they are arithmetic.
    units : {"decimal", "percent"}
        How figures without a percent sign are written. By default their size tells.
    currency
        Which rows or sheet to read, where the file gives its figures in several currencies.
    correlation
        Correlations by name, used only if the file has no matrix; ``returns.corr()`` will do.
    decimal, encoding
        As in `read_prices`.

    Returns
    -------
    Moments
        With its ``horizon``. The first of its ``notes`` says which columns were read.

    Examples
    --------
    >>> table = pd.DataFrame(
    ...     [["Bonds", 4.0, 5.0, 1.0, None], ["Stocks", 8.0, 16.0, 0.25, 1.0]],
    ...     columns=["Asset", "Arithmetic return (%)", "Volatility (%)", "Bonds", "Stocks"],
    ... )
    >>> table.to_csv("cma.csv", index=False)
    >>> moments = co.read_assumptions("cma.csv")
    >>> print(moments.horizon, moments.mean.to_dict())
    1 year {'Bonds': 0.04, 'Stocks': 0.08}
    >>> print(moments.covariance.round(4))
             Bonds  Stocks
    Bonds   0.0025  0.0020
    Stocks  0.0020  0.0256

    References
    ----------
    Higham (2002), Computing the nearest correlation matrix: a problem from finance.
    """
    if kind is not None:
        check_choice(kind, "kind", ("arithmetic", "compound"))
    if units is not None:
        check_choice(units, "units", ("decimal", "percent"))
    if correlation is not None and not isinstance(correlation, pd.DataFrame):
        raise InputError("correlation must be a DataFrame with the assets' names on both sides.")
    options = Options(
        assets, exclude, sheet=sheet, field=field, decimal=decimal, encoding=encoding, kind=kind
    )
    notes = Notes()
    stated = read_stated(path, options, units, currency and currency.upper(), correlation, notes)
    return Moments(
        mean=stated.mean,
        volatility=stated.volatility,
        correlation=stated.correlation,
        horizon=stated.horizon,
        notes=(notes.brief(stated.headline), *notes.tell()),
    )
