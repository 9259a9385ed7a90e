from .currency.base import BaseCurrency as BaseCurrency
from .demo import demo_returns as demo_returns
from .inspection import inspect as inspect
from .positions.groups import read_groups as read_groups
from .positions.holdings import read_holdings as read_holdings
from .positions.holdings import read_weights as read_weights
from .readers import read_levels as read_levels
