from asrfx.errors import InputError
from asrfx.experiment.run import run
from asrfx.tools.model import Model, load_model

__version__: str
__all__ = ["InputError", "Model", "__version__", "load_model", "run"]
