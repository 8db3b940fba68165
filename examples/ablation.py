"""Measure what each step of cpsat is worth, by solving one plan's problem without it.

python examples/ablation.py example vst hours_per_night=1 end=+24h

After the event and the instrument come options of `whenwhere.plan`. It prints the share of the objective
that is lost without each step. This reaches into the solver, and is no example of the public interface.
"""

import sys
from copy import deepcopy

import numpy as np

import whenwhere
from whenwhere.solvers import Problem, Schedule, Search
from whenwhere.solvers.cpsat import Optimiser

STEPS = ("choose_hours", "allow_for_slews", "ask_cpsat", "reroute")


def ablating(problem: Problem, search: Search) -> Schedule:
    """Print the loss without each step, and return the schedule that has them all."""
    priced = Optimiser(problem, search, np.inf)
    priced.price()

    def without(*steps: str) -> Optimiser:
        optimiser = deepcopy(priced, {id(problem): problem, id(priced.master.pricer): priced.master.pricer})
        for step in ("price", *steps):
            setattr(optimiser, step, lambda: None)
        optimiser.run()
        return optimiser

    whole = without()
    losses = (f"{step} {1 - without(step).value / whole.value:.1%}" for step in STEPS if whole.value)
    print(f"{len(whole.best)} visits", *losses, sep=", ")
    return whole.best


if __name__ == "__main__":
    event, instrument, *options = sys.argv[1:]
    whenwhere.plan(event, instrument, solver=ablating, **dict(each.split("=", 1) for each in options))
