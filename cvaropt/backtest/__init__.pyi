from .comparison import compare as compare
from .evaluation import evaluate as evaluate
from .rolling import forecast as forecast
