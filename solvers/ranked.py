"""Common practice: the likeliest fields first, each as early as it can be seen."""

import numpy as np

from .greedy import fill_slots
from .problem import Problem, Schedule, Search


def ranked(problem: Problem, search: Search | None = None) -> Schedule:
    """Give each field the earliest free slot in which it can be seen."""
    return fill_slots(problem, lambda detectability: np.ones(len(detectability)))
