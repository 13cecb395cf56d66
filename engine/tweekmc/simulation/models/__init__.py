"""The forward models, which make clean records and know their truth. All else only calls their interface.

interface   what every model has
scenes      what those have in common that send our stroke through a waveguide to our receiver
paper       the paper's model
full_wave   the magnetised guide
simulator   a user's own function
"""

import importlib
from typing import TYPE_CHECKING

from tweekmc.parameters import MODELS

if TYPE_CHECKING:
    from tweekmc.simulation.models.interface import Model


def model_named(name: str) -> "Model":
    """One of the built-in `MODELS`."""
    return importlib.import_module(MODELS[name]).MODEL
