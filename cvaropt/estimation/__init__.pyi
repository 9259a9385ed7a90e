from .diagnostics import mean_excess as mean_excess
from .diagnostics import normality as normality
from .diagnostics import qq as qq
from .distributions import Distribution as Distribution
from .fitting import fit_distribution as fit_distribution
from .volatility import Volatility as Volatility
from .volatility import fit_volatility as fit_volatility
