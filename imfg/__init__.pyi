from .api.agents import sample_agents as sample_agents
from .api.forward import forward as forward
from .api.gradients import misfit as misfit
from .api.gradients import pullback as pullback
from .api.inversion import invert as invert
from .api.plots import plot_result as plot_result
from .api.prediction import predict as predict
from .errors import ImfgError as ImfgError
from .io.centred import centred as centred
from .plot.crowds import animate as animate
from .plot.crowds import plot_crowd as plot_crowd
from .plot.crowds import plot_fit as plot_fit
from .readers.conversion import convert as convert

__version__: str
