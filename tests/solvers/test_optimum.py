"""cpsat against exact answers, and its bound against everything that is legal."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linear_sum_assignment, linprog
from toy_problems import brute_force, random_toy, toy

from whenwhere.solvers import Recurring, Schedule, Search, verify
from whenwhere.solvers.clock import lay_out
from whenwhere.solvers.cpsat import cpsat
from whenwhere.solvers.greedy import greedy
from whenwhere.solvers.lp.capacity import Capacity
from whenwhere.solvers.lp.interior import solve_relaxed
from whenwhere.solvers.lp.master import MasterLP
from whenwhere.solvers.ranked import ranked
from whenwhere.solvers.search.model import propose

EXACT = Search(gap=0)
PAIRS = {"fields": 3, "horizon": 120, "epochs": 2, "durations": (8, 15), "detections": 2, "gap_s": 25.0}
KINDS = {
    "plain": {"overhead_s": 5.0},
    "budget": {"overhead_s": 2.0, "total_budget_s": 45.0},
    "threshold": {"threshold": 0.4},
    "pairs": PAIRS,
    "revisits": {"fields": 3, "sequences": ((0,), (1,), (0, 0)), "gap_s": 20.0},
}
AWKWARD = {
    "slews": {"overhead_s": 2.0, "places": [0, 20, 3, 11]},
    "blocks": {"fields": 3, "overhead_s": 2.0, "recurring": (Recurring(8, 45),)},
    "nested blocks": {
        "fields": 3,
        "recurring": (Recurring(10, 70), Recurring(3, 30)),
        "total_budget_s": 70.0,
    },
    "pairs in blocks": {**PAIRS, "fields": 2, "recurring": (Recurring(6, 50),)},
}


def priced(problem):
    master = MasterLP(Capacity(problem), EXACT, np.random.default_rng(0))
    master.improve(np.inf)
    return master


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS)
def test_cpsat_finds_and_proves_the_brute_force_optimum(kind, seed):
    problem = random_toy(seed, **KINDS[kind])
    best, schedule = brute_force(problem), cpsat(problem, EXACT)
    assert verify(problem, schedule) == []
    assert problem.objective(schedule) == pytest.approx(best, rel=1e-5)
    assert best <= schedule.upper_bound <= best * (1 + 1e-4)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", [*KINDS, *AWKWARD])
def test_brute_force_never_exceeds_the_bound(kind, seed):
    problem = random_toy(10 + seed, **(KINDS | AWKWARD)[kind])
    best, schedule, master = brute_force(problem), cpsat(problem), priced(problem)
    assert verify(problem, schedule) == []
    assert 0.9 * best <= problem.objective(schedule)
    assert max(best, problem.objective(schedule)) <= schedule.upper_bound
    master.refine()
    master.improve(np.inf)
    assert best <= master.bound * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_any_prices_give_a_bound(seed):
    problem, rng = random_toy(seed, **AWKWARD["nested blocks"]), np.random.default_rng(seed)
    master, best = priced(problem), brute_force(problem)
    for _ in range(20):
        by_row = rng.exponential(0.002, len(master.capacity.limits_s))
        by_row *= rng.random(len(by_row)) < 0.3
        assert master.reduced_costs(master.capacity.duals(by_row, 0)).bound >= best


@pytest.mark.parametrize("fields, slots", [(6, 4), (12, 12), (40, 25)])
def test_cpsat_matches_the_hungarian_algorithm_when_visits_fill_slots(fields, slots):
    rng = np.random.default_rng(fields)
    probability, chance = rng.dirichlet(np.ones(fields)), rng.random((fields, slots))
    windows = [(field, 20 * slot, 20 * slot + 10) for field in range(fields) for slot in range(slots)]
    problem = toy(probability, windows, chance[..., None], edges=20 * np.arange(1, slots) - 5)
    gain = probability[:, None] * chance
    schedule, best = cpsat(problem, EXACT), gain[linear_sum_assignment(gain, maximize=True)].sum()
    assert verify(problem, schedule) == []
    assert problem.objective(schedule) == pytest.approx(best, rel=1e-5)
    assert schedule.upper_bound == pytest.approx(best, rel=1e-3)


def test_cpsat_improves_on_its_hint():
    # The likeliest field is up all the time. Taking it first, as the hint does, loses the one that sets.
    problem = toy([0.5, 0.3, 0.2], [(0, 0, 30), (1, 0, 10), (2, 0, 20)], np.ones((3, 1, 1)))
    hint = ranked(problem)
    assert problem.objective(hint) == pytest.approx(0.7)
    draft, bound = propose(priced(problem), hint, slice(0, 10), 0, np.inf)
    better = lay_out(problem, draft.field, draft.setting, draft.target_s)
    assert better.fields.tolist() == [1, 2, 0]
    assert problem.objective(better) == pytest.approx(1) == pytest.approx(bound)


@pytest.mark.parametrize("time_limit_s", [0, 0.01, 60])
@pytest.mark.parametrize("seed", range(3))
def test_cpsat_is_legal_and_no_worse_than_the_others_at_any_time_limit(seed, time_limit_s):
    places = np.random.default_rng(seed).integers(0, 9, 30)
    extras = {
        "places": places,
        "recurring": (Recurring(12, 150),),
        "total_budget_s": 400.0,
        "overhead_s": 1.0,
    }
    problem = random_toy(seed, 30, 900, 6, detections=1 + seed % 2, gap_s=40.0, **extras)
    schedule, others = cpsat(problem, Search(time_limit_s)), [greedy(problem), ranked(problem)]
    assert [verify(problem, each) for each in (schedule, *others)] == [[], [], []]
    assert 0 < max(map(problem.objective, others)) <= problem.objective(schedule) <= schedule.upper_bound


def test_the_same_seed_gives_the_same_schedule():
    problem = random_toy(1, 25, 400, 5, overhead_s=3.0, places=np.arange(25) % 7)
    first, second = (cpsat(problem, Search(seed=3)) for _ in range(2))
    assert (first.fields.tolist(), first.starts_s.tolist()) == (
        second.fields.tolist(),
        second.starts_s.tolist(),
    )


def test_slews_are_ordered_and_the_time_saved_is_used():
    # Only a sweep along the line leaves room for all twelve.
    places = np.random.default_rng(0).permutation(12) * 3
    windows = [(field, 0, 12 * 10 + 11 * 3 + 6) for field in range(12)]
    problem = toy(np.linspace(1, 2, 12) / 18, windows, np.ones((12, 1, 1)), places=places)
    assert len(ranked(problem)) <= 8
    assert len(cpsat(problem)) >= 11


def test_spare_time_is_not_spent_on_visits_that_add_nothing():
    problem = toy([0.6, 0.4, 0.0], [(f, 0, 5000) for f in range(3)], np.ones((3, 1, 2)), durations=(10, 100))
    schedule = cpsat(problem)
    assert sorted(schedule.fields) == [0, 1]
    assert schedule.settings.tolist() == [0, 0]


@pytest.mark.parametrize("windows, chance", [([], 1), ([(0, 0, 5)], 1), ([(0, 0, 50)], 0)])
def test_nothing_to_do_gives_an_empty_schedule_and_a_bound_of_zero(windows, chance):
    schedule = cpsat(toy([1.0], windows, [[[chance]]]))
    assert isinstance(schedule, Schedule)
    assert (len(schedule), schedule.upper_bound) == (0, 0)


@pytest.mark.parametrize("seed", range(3))
def test_the_interior_point_method_agrees_with_highs(seed):
    rng = np.random.default_rng(seed)
    value, group, limits = rng.random(200), rng.integers(0, 40, 200), rng.uniform(1, 3, 12)
    usage = sparse.csr_array(rng.random((200, 12)) * (rng.random((200, 12)) < 0.25))
    matrix = np.vstack([usage.toarray().T, group == np.arange(40)[:, None]])
    exact = linprog(-value, matrix, np.r_[limits, np.ones(40)])
    x, duals = solve_relaxed(value, group, usage, limits, 1e-7)
    assert value @ x == pytest.approx(-exact.fun, rel=1e-5)
    np.testing.assert_allclose(duals, -exact.ineqlin.marginals[:12], atol=1e-3)


@pytest.mark.parametrize("seed", range(24))
def test_every_solver_is_legal_under_any_mixture_of_rules(seed):
    rng = np.random.default_rng(seed)
    fields, horizon = int(rng.choice([1, 3, 8])), int(rng.choice([150, 600]))
    recurring = [(Recurring(8, 60),), (Recurring(15, 120), Recurring(3, 35)), (Recurring(0, 50),), ()][
        seed % 4
    ]
    rules = {
        "detections": int(rng.integers(1, 4)),
        "gap_s": float(rng.choice([0, 20, 100])),
        "threshold": float(rng.choice([0, 0.5])),
        "total_budget_s": float(rng.choice([30, 150, np.inf])),
        "places": rng.integers(0, 12, fields) * (seed % 3 == 0),
    }
    problem = random_toy(seed, fields, horizon, recurring=recurring, **rules)
    edges_s = np.array([horizon / 3, 2 * horizon / 3])
    windows, _ = problem.windows.cut(edges_s)
    problem = replace(
        problem, windows=windows, night_edges_s=edges_s, night_budget_s=float(rng.choice([45, 100]))
    )
    best = cpsat(problem)
    assert [verify(problem, each) for each in (best, greedy(problem), ranked(problem))] == [[], [], []]
    assert problem.objective(best) <= best.upper_bound
