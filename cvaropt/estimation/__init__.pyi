from .diagnostics import mean_excess as mean_excess
from .diagnostics import normality as normality
from .diagnostics import qq as qq
from .fitting import fit_distribution as fit_distribution
from .volatility import fit_volatility as fit_volatility
