"""What a light-curve model has to offer."""

from collections.abc import Mapping
from typing import Protocol, runtime_checkable

from ..core.arrays import Array
from .priors import Prior

Parameters = Mapping[str, Array]
#: The least and the greatest value of a number, or a list of the names allowed.
AllowedValues = tuple[float, float] | list[str]


@runtime_checkable
class Model(Protocol):
    """A family of light curves. It may be called from several threads at once.

    Notes
    -----
    These attributes are optional:

    ``summary``
        A few words for the list of what a plan assumed.
    ``fixed``
        Further parameters, each with the value that it has unless a model file says otherwise.
    ``limits``
        What a model file may set a parameter to: ``(least, greatest)``, or a list of names.
    ``steps``
        For a parameter whose every value is costly, how many values stand for a continuous prior.
    ``derived(parameters)``
        Arrays of the quantities by which a search is said to rule sources out.
    ``uses_masses``
        True if the light follows from the masses. Only binaries that leave matter outside are then drawn.
    ``thermal``
        True if it is dark in radio and X-rays, so that a plan in those bands gets a warning.
    ``notes``, ``warnings``
        Sentences for the summary.
    """

    @property
    def name(self) -> str:
        """A short name for messages and reports."""

    @property
    def priors(self) -> Mapping[str, Prior]:
        """The unknown parameters, those that matter most first."""

    def flux(self, parameters: Parameters, times_days: Array, frequency_hz: float) -> Array:
        """Return the flux density in mJy at a luminosity distance of 100 Mpc, shape (K, T).

        Parameters
        ----------
        parameters
            K values of each of the model's parameters, and of the binary's: ``theta_deg`` (0 to 90),
            ``mass_1`` and ``mass_2`` (solar masses, source frame), ``redshift``, ``hole_spin``,
            ``star_radius_km`` and ``star_max_mass_msun``.
        times_days
            T times since the merger, on the observer's clock.
        frequency_hz
            The observer's frequency.
        """
