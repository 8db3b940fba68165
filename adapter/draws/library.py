"""The light curves of an event: one for each binary of a library, under each model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array, chunks
from ..core.times import DAY_S
from ..events.cosmology import redshift
from ..events.event import Event
from ..events.samples import Samples
from ..models import Model, draw_parameters
from .binaries import Binaries, from_map, from_prior, from_samples
from .qmc import halton

#: The distance at which models give their flux.
REFERENCE_MPC = 100.0


@dataclass(frozen=True, eq=False)
class Library:
    """K binaries, and for each model the K sets of parameters that go with them."""

    binaries: Binaries
    models: tuple[Model, ...]
    parameters: tuple[dict[str, Array], ...]

    def flux_mjy(self, model: int, frequency_hz: float, times_s: Array) -> Array:
        """Return the flux at the reference distance, shape (times, K)."""
        days = np.asarray(times_s, float) / DAY_S
        flux = np.empty((len(days), len(self.binaries)), np.float32)
        for part in chunks(len(self.binaries), 2**21 // max(len(days), 1)):
            parameters = {name: values[part] for name, values in self.parameters[model].items()}
            flux[:, part] = np.minimum(self.models[model].flux(parameters, days, frequency_hz), 1e20).T
        return flux

    def brightness(self, peak: Array) -> Array:
        """Return the logarithm of flux over limit at each binary's typical distance.

        ``peak`` is each binary's highest ratio of the two at the reference distance.
        """
        return np.log(np.maximum(peak * (REFERENCE_MPC / self.binaries.distance_mpc) ** 2, 1e-6))

    def strata(self, brightness: Array, count: int) -> Array:
        """Return edges that cut the binaries, brightest first, into strata to be drawn from equally.

        They are narrow among the few that can be seen, so that a rare detection is counted well.
        """
        useful = max(float(self.binaries.weight @ (brightness > np.log(0.3))), 0.01)
        if useful > 0.8 or count == 1:
            return np.linspace(0, 1, count + 1)
        return np.r_[useful * np.linspace(0, 1, count) ** 1.3, 1]


def build_library(
    event: Event,
    models: Sequence[Model],
    rng: np.random.Generator,
    *,
    level: str = "map",
    size: int = 8192,
    most: int | None = None,
) -> Library:
    """Draw about ``size`` binaries from what ``level`` allows of the event, and their model parameters.

    Posterior samples are repeated to reach that size, and thinned if there are more than ``most``.
    """
    samples = None if level == "prior" else _thinned(event.samples, most, rng)
    count = size if samples is None else len(samples) * -(-size // len(samples))
    widths = [len(model.priors) for model in models]
    unit = halton(count, 4 + sum(widths), rng)
    # Masses matter to few models, so they take the last dimensions, which are the least even.
    own, first = unit[:, [0, 1, -2, -1]], 2 + np.cumsum([0, *widths])
    if samples is not None:
        binaries = from_samples(samples, event.kernel, own)
    elif level != "prior" and event.skymap is not None and event.skymap.share_without_distance() < 1:
        binaries = from_map(event.skymap, own)
    else:
        binaries = from_prior(own)
    common = {name: getattr(binaries, name) for name in ("theta_deg", "mass_1", "mass_2")}
    common["redshift"] = redshift(binaries.distance_mpc)
    parameters = tuple(
        common | draw_parameters(model, unit[:, first[i] : first[i + 1]]) for i, model in enumerate(models)
    )
    return Library(binaries if level == "map" else binaries.everywhere(), tuple(models), parameters)


def _thinned(samples: Samples | None, most: int | None, rng: np.random.Generator) -> Samples | None:
    if samples is None or most is None or len(samples) <= most:
        return samples
    kept = rng.choice(len(samples), most, replace=False)
    names = ("xyz", "distance_mpc", "theta_deg", "mass_1", "mass_2", "weight")
    columns = {name: getattr(samples, name)[kept] for name in names if getattr(samples, name) is not None}
    columns["weight"] = columns["weight"] / columns["weight"].sum()
    return replace(samples, **columns, columns={})
