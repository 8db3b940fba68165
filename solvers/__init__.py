"""Scheduling problems, their solvers and the verifier. Arrays in, arrays out: no astronomy."""

from whenwhere.core.intervals import Windows
from whenwhere.core.plugins import Registry

from .problem import Problem, Recurring, Schedule, Search, Setting
from .timeline import lay_out
from .verifier import verify

__all__ = ["Problem", "Recurring", "Schedule", "Search", "Setting", "Windows", "lay_out", "verify"]

SOLVERS = Registry(
    "solver",
    "whenwhere.solvers",
    {
        "cpsat": "whenwhere.solvers.optimiser:cpsat",
        "greedy": "whenwhere.solvers.baselines:greedy",
        "ranked": "whenwhere.solvers.baselines:ranked",
    },
)

#: The solvers that use one exposure a band, and so need no others in their problem.
FIXED_EXPOSURE = ("greedy", "ranked")
