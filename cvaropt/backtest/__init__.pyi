from .comparison import compare as compare
from .evaluation import evaluate as evaluate
from .rolling import forecast as forecast
from .strategies import Strategy as Strategy
from .sweeps import sweep as sweep
from .walking import walk_forward as walk_forward
