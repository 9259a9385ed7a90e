from .historical import Historical as Historical
from .mixture import NormalMixture as NormalMixture
from .moments import Moments as Moments
from .monte_carlo import MonteCarlo as MonteCarlo
from .recipes import load_recipe as load_recipe
