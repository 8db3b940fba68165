"""One telescope's scheduling problem, and its answer. Times are seconds from any fixed origin."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from math import inf

import numpy as np

from whenwhere.core.arrays import Array, run_starts
from whenwhere.core.intervals import Windows

#: Plans are written to the millisecond. Differences below this are floating-point noise.
TOLERANCE_S = 1e-4


@dataclass(frozen=True)
class Setting:
    """One way to make a visit: a band's number, and the time from first to last light."""

    band: int
    duration_s: float

    def __post_init__(self) -> None:
        if not 0 < self.duration_s < inf:
            raise ValueError(f"duration_s must be positive, got {self.duration_s}")


@dataclass(frozen=True)
class Recurring:
    """An overhead, such as a calibrator, that is paid before a run of visits and again within it.

    No visit may end more than ``every_s`` after the last payment began. A problem lists these
    outermost first, and paying one means paying all that follow it in the list. The telescope
    cannot idle inside a run: after any pause, all of them are paid.
    """

    duration_s: float
    every_s: float

    def __post_init__(self) -> None:
        if not 0 <= self.duration_s < self.every_s:
            raise ValueError(f"need 0 <= duration_s < every_s, got {self.duration_s} and {self.every_s}")

    def period_s(self, pitch_s: float) -> float:
        """Return the likely time between payments: it falls due about half a visit's pitch early."""
        return max(self.every_s - pitch_s / 2, self.duration_s + pitch_s)


@dataclass(frozen=True, eq=False)
class Schedule:
    """Visits in time order: each one's field, setting and start.

    ``upper_bound``, if the solver has one, is an objective that no schedule of the problem exceeds.
    """

    fields: Array = field(default_factory=lambda: np.zeros(0, int))
    settings: Array = field(default_factory=lambda: np.zeros(0, int))
    starts_s: Array = field(default_factory=lambda: np.zeros(0))
    upper_bound: float | None = None

    def __len__(self) -> int:
        return len(self.fields)


@dataclass(frozen=True)
class Search:
    """How long a solver may search, its seed, and the gap to the bound at which it may stop."""

    time_limit_s: float = 60.0
    seed: int = 0
    gap: float = 0.01


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """What a solver is given.

    Attributes
    ----------
    probability
        Each field's sky probability, shape (fields,).
    windows
        When each field can be observed. A visit lies wholly inside one window, and no window
        crosses one of ``night_edges_s``.
    settings
        The ways to make a visit.
    sequences
        What one field may receive: tuples of settings, in time order.
    standard
        Those of the sequences that a solver with a fixed exposure chooses from.
    epoch_edges_s
        The ascending times that separate the epochs. A visit belongs to the epoch of its middle.
    detectability
        The chance that one visit detects a source that lies in the field, shape (fields, epochs,
        settings). A visit is allowed only where this reaches ``threshold``.
    value
        ``value(fields, epochs, settings)``, of shapes (n,), (n, m) and (n, m), is what each field
        is worth if it gets those m visits. The objective is its sum over the fields.
    transition
        ``transition(field, setting, next_field, next_setting)``, for arrays that broadcast, is the
        least time from the end of one visit to the start of the next.
    overhead_s
        The least that any transition takes. The first visit is charged this.
    gap_s
        The least time between the starts of two visits to one field.
    max_visits
        The most visits that each field may get. None leaves it to ``sequences``.
    night_edges_s, night_budget_s, total_budget_s
        The times that separate the nights, and the seconds that may be spent in one night and in
        all. A visit is charged its duration, its transition and the recurring overheads before it.
    """

    probability: Array
    windows: Windows
    settings: tuple[Setting, ...]
    sequences: tuple[tuple[int, ...], ...]
    standard: tuple[tuple[int, ...], ...]
    epoch_edges_s: Array
    detectability: Array
    value: Callable[[Array, Array, Array], Array]
    transition: Callable[[Array, Array, Array, Array], Array]
    overhead_s: float = 0.0
    gap_s: float = 0.0
    threshold: float = 0.0
    max_visits: Array | None = None
    recurring: tuple[Recurring, ...] = ()
    night_edges_s: Array = field(default_factory=lambda: np.zeros(0))
    night_budget_s: float = inf
    total_budget_s: float = inf

    def __post_init__(self) -> None:
        shape = (len(self.probability), len(self.epoch_edges_s) + 1, len(self.settings))
        if self.detectability.shape != shape:
            raise ValueError(f"detectability must have shape {shape}, got {self.detectability.shape}")
        for name in ("overhead_s", "gap_s", "threshold", "night_budget_s", "total_budget_s"):
            if not getattr(self, name) >= 0:
                raise ValueError(f"{name} must be >= 0, got {getattr(self, name)}")

    @cached_property
    def durations_s(self) -> Array:
        """Each setting's duration."""
        return np.array([setting.duration_s for setting in self.settings])

    @cached_property
    def payments_s(self) -> Array:
        """The cost of paying each recurring overhead with those inside it, and then a 0 for none."""
        return np.r_[np.cumsum([item.duration_s for item in self.recurring][::-1])[::-1], 0.0]

    def epochs(self, settings: Array, starts_s: Array) -> Array:
        """Return the epoch of each of these visits."""
        middle_s = starts_s + self.durations_s[settings] / 2
        return np.searchsorted(self.epoch_edges_s, middle_s + TOLERANCE_S, "right")

    def nights(self, starts_s: Array) -> Array:
        """Return the night of each of these starts."""
        return np.searchsorted(self.night_edges_s, starts_s + TOLERANCE_S, "right")

    def objective(self, schedule: Schedule) -> float:
        """Return what a schedule is worth."""
        order = np.argsort(schedule.fields, kind="stable")
        fields, settings = schedule.fields[order], schedule.settings[order]
        epochs = self.epochs(settings, schedule.starts_s[order])
        first = run_starts(fields)
        counts = np.diff(first, append=len(fields))
        total = 0.0
        for count in np.unique(counts):
            rows = first[counts == count, None] + np.arange(count)
            total += float(self.value(fields[rows[:, 0]], epochs[rows], settings[rows]).sum(dtype=float))
        return total


Solver = Callable[[Problem, Search], Schedule]
