"""Sources to hand to a light-curve model."""

import numpy as np

from whenwhere.models import draw_parameters, load_model

BINARY = {"theta_deg": 20.0, "mass_1": 1.35, "mass_2": 1.35, "redshift": 0.0}


def configured(model, **parameters):
    return load_model({"model": model, "parameters": parameters})


def sources(model, count=None, **binary):
    """`count` random draws of the model's parameters, or else their medians, with the binary's."""
    size = count or max([1, *map(np.size, binary.values())])
    shape = (size, len(model.priors))
    unit = np.random.default_rng(0).random(shape) if count else np.full(shape, 0.5)
    given = {name: np.broadcast_to(value, size).astype(float) for name, value in (BINARY | binary).items()}
    return given | draw_parameters(model, unit)


def flux(model, days, hz=4.8e14, count=None, **binary):
    return model.flux(sources(model, count, **binary), np.array(days, float), hz)


def magnitude(flux_mjy, distance_mpc=100):
    return 16.4 - 2.5 * np.log10(flux_mjy * (100 / distance_mpc) ** 2)
