from .pages.risk import Portfolio as Portfolio
from .plots.portfolio import plot_frontier as plot_frontier
from .plots.portfolio import plot_frontier_weights as plot_frontier_weights
from .plots.risk import plot_contributions as plot_contributions
from .plots.risk import plot_losses as plot_losses
from .writing import Report as Report
from .writing import charts as charts
from .writing import write as write
