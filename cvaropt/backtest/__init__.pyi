from .out_of_sample.walk_forward import walk_forward as walk_forward
from .strategies import Strategy as Strategy
from .sweeps.grid import sweep as sweep
from .var.comparison import compare as compare
from .var.evaluation import evaluate as evaluate
from .var.rolling import forecast as forecast
