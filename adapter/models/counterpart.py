"""A model as the planner uses it: a sum of parts, each parameter fixed or drawn, every flux checked."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from .priors import Prior
from .protocol import Model, Parameters

BINARY = ("theta_deg", "mass_1", "mass_2", "redshift", "hole_spin", "star_radius_km", "star_max_mass_msun")


@dataclass(frozen=True)
class Drawn:
    """Stands for the values drawn under ``key``. Draws are numbers, so a name is drawn by its index."""

    key: str
    names: tuple[str, ...] = ()


Setting = float | str | Drawn


@dataclass(frozen=True)
class Component:
    """One source of light, and where each of its parameters comes from."""

    model: Model
    label: str
    settings: Mapping[str, Setting]
    offsets_mag: tuple[Setting, ...] = ()
    time_scales: tuple[Setting, ...] = ()
    #: What a model file changed, in words, by parameter.
    changes: tuple[tuple[str, str], ...] = ()

    def drawn_keys(self) -> Iterator[str]:
        """Yield the keys of the draws that this part uses."""
        every = (*self.settings.values(), *self.offsets_mag, *self.time_scales)
        return (setting.key for setting in every if isinstance(setting, Drawn))

    def rekeyed(self, keys: Mapping[str, str]) -> "Component":
        """Return this part, reading its draws under new keys."""

        def move(setting: Setting) -> Setting:
            return replace(setting, key=keys[setting.key]) if isinstance(setting, Drawn) else setting

        return replace(
            self,
            settings={name: move(setting) for name, setting in self.settings.items()},
            offsets_mag=tuple(map(move, self.offsets_mag)),
            time_scales=tuple(map(move, self.time_scales)),
        )

    def values(self, parameters: Parameters) -> dict[str, Array]:
        """Return the parameters under the names that the model knows."""
        binary = {name: np.array(parameters[name], float) for name in BINARY if name in parameters}
        return binary | {name: _resolve(setting, parameters) for name, setting in self.settings.items()}

    def flux(self, parameters: Parameters, times_days: Array, frequency_hz: float) -> Array:
        """Return the model's flux, offset and stretched."""
        values = self.values(parameters)
        scale = np.ones(_count(parameters))
        for setting in self.time_scales:
            scale *= _resolve(setting, parameters)
        scales = np.unique(scale)
        if len(scales) == 1:
            flux = self._checked_flux(values, times_days / scales[0], frequency_hz)
        else:
            flux = np.empty((len(scale), len(times_days)))
            for one in scales:
                some = {name: column[scale == one] for name, column in values.items()}
                flux[scale == one] = self._checked_flux(some, times_days / one, frequency_hz)
        for setting in self.offsets_mag:
            flux = flux * (10 ** (-0.4 * _resolve(setting, parameters))).astype(flux.dtype)[:, None]
        return flux

    def derived(self, parameters: Parameters) -> dict[str, Array]:
        """Return the model's derived quantities, or else its unknown numbers."""
        values = self.values(parameters)
        if not hasattr(self.model, "derived"):
            return {name: values[name] for name in self.model.priors if values[name].dtype.kind != "U"}
        found = self._call("derived", lambda: _floats(self.model.derived(values)))  # type: ignore[attr-defined]
        for name, column in found.items():
            if column.shape != (_count(parameters),):
                raise self._error(
                    f"derived() gave {name} the shape {column.shape}", "one value for each source"
                )
        return found

    def _checked_flux(self, values: Parameters, times_days: Array, frequency_hz: float) -> Array:
        shape = (_count(values), len(times_days))
        flux = self._call("flux", lambda: self.model.flux(values, times_days, frequency_hz))
        if hasattr(flux, "unit"):
            flux = self._call("flux", lambda: flux.to_value("mJy"))
        if np.ma.is_masked(flux):
            raise self._error("flux() returned masked values", "0 where the source is dark")
        flux = self._call("flux", lambda: np.asarray(flux))
        if flux.dtype.kind not in "fiu" or flux.shape != shape:
            problem = f"flux() returned {flux.dtype} of shape {flux.shape}"
            raise self._error(
                problem, f"numbers of shape {shape}: a row for each source, a column for each time"
            )
        if not (flux.min() >= 0 and flux.max() < np.inf):
            row, column = np.argwhere(~(np.isfinite(flux) & (flux >= 0)))[0]
            source = ", ".join(f"{name} = {value[row]}" for name, value in values.items())
            where = f"at {times_days[column]:g} days and {frequency_hz:g} Hz for {source}"
            raise self._error(f"flux() returned {flux[row, column]} {where}", "finite mJy, 0 or more")
        return flux if flux.dtype == np.float32 else flux.astype(float, copy=False)

    def _call(self, method: str, call: Callable[[], Any]) -> Any:
        try:
            return call()
        except (InputError, MemoryError):
            raise
        except Exception as error:
            problem = f"{method}() failed with {type(error).__name__}: {error}"
            raise InputError(f"Model {self.model.name}: {problem}. Correct the model's code.") from error

    def _error(self, problem: str, wanted: str) -> InputError:
        return InputError(f"Model {self.model.name}: {problem}. It must return {wanted}.")


@dataclass(frozen=True)
class Counterpart:
    """The sum of its parts' fluxes. This is the :class:`Model` that ``load_model`` returns."""

    name: str
    parts: tuple[Component, ...]
    priors: Mapping[str, Prior]

    def flux(self, parameters: Parameters, times_days: Array, frequency_hz: float) -> Array:
        """Return mJy at 100 Mpc, shape (K, T); zero until the merger."""
        times_days = np.asarray(times_days, float)
        after = times_days > 0
        if not (after.any() and _count(parameters)):
            return np.zeros((_count(parameters), len(times_days)))
        first, *others = (part.flux(parameters, times_days[after], frequency_hz) for part in self.parts)
        total = sum(others, first)
        if after.all():
            return total
        flux = np.zeros((len(total), len(times_days)), total.dtype)
        flux[:, after] = total
        return flux


def _count(parameters: Parameters) -> int:
    return len(next(iter(parameters.values())))


def _floats(columns: Mapping[str, Any]) -> dict[str, Array]:
    return {str(name): np.asarray(column, float) for name, column in columns.items()}


def _resolve(setting: Setting, parameters: Parameters) -> Array:
    if not isinstance(setting, Drawn):
        return np.full(_count(parameters), setting)
    # A copy, so that a model which works in place cannot spoil the caller's draws.
    values = np.array(parameters[setting.key])
    return np.array(setting.names)[values.astype(int)] if setting.names else values


def draw_parameters(model: Model, unit: Array) -> dict[str, Array]:
    """Turn points of the unit cube, shape (K, len(model.priors)), into the model's unknown parameters."""
    columns = zip(model.priors.items(), np.asarray(unit).T, strict=True)
    return {name: np.asarray(prior.ppf(column)) for (name, prior), column in columns}


def describe(model: Model) -> str:
    """Return one line that says what a loaded model assumes."""
    lines = []
    for part in _parts(model):
        facts = [getattr(part.model, "summary", ""), *(f"{name} {words}" for name, words in part.changes)]
        details = "; ".join(str(fact) for fact in facts if fact)
        lines.append(f"{part.model.name} ({details})" if details else part.model.name)
    return " ".join(" + ".join(lines).split())


def derived(model: Model, parameters: Parameters) -> dict[str, Array]:
    """Return the physical quantities of each source of a loaded model, with units in their names.

    The binary's parameters are among them where the model overrides the event's. A name that two
    parts would share is prefixed with each part's label.
    """
    parts = _parts(model)
    found = [part.derived(parameters) for part in parts]
    names = [name for columns in found for name in columns]
    quantities = {
        name if names.count(name) == 1 else f"{part.label}.{name}": column
        for part, columns in zip(parts, found, strict=True)
        for name, column in columns.items()
    }
    for name in BINARY:
        settings = [part.settings.get(name) for part in parts]
        for part, setting in zip(parts, settings, strict=True):
            if setting is not None:
                key = name if len(set(settings)) == 1 else f"{part.label}.{name}"
                quantities[key] = _resolve(setting, parameters)
    return quantities


def parts_of(model: Model) -> list[Model]:
    """Return the models whose fluxes a loaded model adds up."""
    return [part.model for part in _parts(model)]


def uses_masses(model: Model) -> bool:
    """Return whether a loaded model says that its light follows from the binary's masses."""
    return any(getattr(part, "uses_masses", False) for part in parts_of(model))


def _parts(model: Model) -> tuple[Component, ...]:
    if isinstance(model, Counterpart):
        return model.parts
    settings = dict(getattr(model, "fixed", {})) | {name: Drawn(name) for name in model.priors}
    return (Component(model, model.name, settings),)
