"""Light-curve models: how bright a counterpart is, given what is not known about it.

A model of your own needs only :class:`Model` and the priors.
"""

from whenwhere.models.counterpart import derived as derived
from whenwhere.models.counterpart import describe as describe
from whenwhere.models.counterpart import draw_parameters as draw_parameters
from whenwhere.models.loading import default_model as default_model
from whenwhere.models.loading import load_model as load_model
from whenwhere.models.priors import Choice, LogNormal, LogUniform, Normal, Prior, Uniform
from whenwhere.models.protocol import Model

__all__ = ["Choice", "LogNormal", "LogUniform", "Model", "Normal", "Prior", "Uniform"]
