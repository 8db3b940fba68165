"""Pointings that have been made, or that another program planned, as visits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..scoring.visits import Visits

#: Other tools round their times to the second.
SLACK_S = 1.01


@dataclass(frozen=True, eq=False)
class ExecutedVisits:
    """Pointings as visits, with each one's telescope, band, field and exposure (NaN if not given)."""

    visits: Visits
    label: Array
    band: Array
    field: Array
    exposure_s: Array

    @classmethod
    def join(cls, logs: Sequence["ExecutedVisits"]) -> "ExecutedVisits":
        """Return the rows of all the logs, in order."""
        texts = (
            np.concatenate([np.zeros(0, str), *(getattr(log, name) for log in logs)])
            for name in ("label", "band", "field")
        )
        label, band, ids = texts
        exposure_s = np.concatenate([np.zeros(0), *(log.exposure_s for log in logs)])
        return cls(Visits.join([log.visits for log in logs]), label, band, ids, exposure_s)

    def __len__(self) -> int:
        return len(self.label)

    def __getitem__(self, rows: Array) -> "ExecutedVisits":
        return ExecutedVisits(
            self.visits[rows], self.label[rows], self.band[rows], self.field[rows], self.exposure_s[rows]
        )

    def count_fields(self) -> int:
        """Return the number of different pointings, each telescope's counted separately."""
        return len(set(zip(self.label.tolist(), map(tuple, self.visits.xyz.round(5).tolist()), strict=True)))

    def distinct(self) -> "ExecutedVisits":
        """Return the rows in time order, each exposure once however often it was listed."""
        return self[self.distinct_rows()]

    def distinct_rows(self) -> Array:
        """Return the numbers of those rows. Of two listings of one exposure, the deeper is kept."""
        visits = self.visits
        keys = np.column_stack([visits.start_s.round(1), visits.xyz.round(5), visits.channel])
        by_depth = np.argsort(visits.limit_mjy, kind="stable")
        return by_depth[np.unique(keys[by_depth], axis=0, return_index=True)[1]]
