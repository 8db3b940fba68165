"""Campaigns of a few costly runs, and their parts, against brute force, HiGHS and the verifier."""

import time
from functools import cache
from itertools import combinations, permutations

import numpy as np
import pytest
from scipy.optimize import linprog
from toy_problems import toy

from whenwhere.solvers import Recurring, Search, verify
from whenwhere.solvers import cpsat as cpsat_module
from whenwhere.solvers.campaign import plan_campaign
from whenwhere.solvers.campaign.ordering import shortened
from whenwhere.solvers.campaign.splitting import Demand
from whenwhere.solvers.clock import lay_out, overheads, payments_in_run_s
from whenwhere.solvers.cpsat import cpsat
from whenwhere.solvers.greedy import greedy
from whenwhere.solvers.lp.capacity import Capacity
from whenwhere.solvers.lp.master import MasterLP

DAY = 4000
CALIBRATORS = (Recurring(40, 500), Recurring(8, 110))


def campaign(seed, fields=90, days=12, up_s=1500, recurring=CALIBRATORS, detections=2, **more):
    """Return a problem whose fields lie in two groups that are up at different hours, and peak on any day."""
    rng = np.random.default_rng(seed)
    places = rng.random(fields) * 4 + 30 * (np.arange(fields) % 2)
    windows = [
        (field, start := day * DAY + round(100 + 50 * places[field]), start + up_s)
        for field in range(fields)
        for day in range(days)
    ]
    peaks = rng.uniform(0, days, (fields, 1, 1))
    chance = np.exp(-(((np.arange(0, days, 2)[:, None] - peaks) / 8) ** 2)) * [0.5, 0.8]
    rules = {"total_budget_s": 1900, "night_budget_s": 800, "gap_s": 0.75 * DAY, "overhead_s": 2} | more
    return toy(
        rng.dirichlet(np.full(fields, 3)),
        windows,
        chance,
        durations=(10, 25),
        edges=np.arange(2, days, 2) * DAY,
        detections=detections,
        places=places,
        recurring=recurring,
        night_edges_s=np.arange(1.0, days) * DAY,
        **rules,
    )


def relaxed(problem, seed=0):
    master = MasterLP(Capacity(problem), Search(), np.random.default_rng(seed))
    master.improve(np.inf)
    return master


@pytest.mark.parametrize(
    "rules",
    [
        {},
        {"detections": 1},
        {"detections": 3},
        {"up_s": 300},
        {"threshold": 0.45},
        {"night_budget_s": 300},
        {"night_budget_s": 200, "total_budget_s": np.inf},
        {"recurring": CALIBRATORS[:1]},
        {"recurring": (Recurring(30, 600), Recurring(10, 250), Recurring(3, 60))},
    ],
    ids=str,
)
def test_a_campaign_is_legal_and_beats_greedy(rules):
    problem = campaign(0, **rules)
    master = relaxed(problem)
    schedule = plan_campaign(master, np.inf)
    assert verify(problem, schedule) == []
    assert problem.objective(greedy(problem)) < problem.objective(schedule) <= master.bound


def test_a_campaign_spends_its_budget_in_few_runs_that_each_keep_to_one_group():
    problem = campaign(1)
    schedule = plan_campaign(relaxed(problem), np.inf)
    charged_s, level = overheads(problem, schedule)
    assert (charged_s + problem.durations_s[schedule.settings]).sum() > 0.97 * problem.total_budget_s
    runs = np.split(schedule.fields % 2, np.flatnonzero(level == 0)[1:])
    assert len(runs) <= 5
    assert all(len(set(groups)) == 1 for groups in runs)


def test_cpsat_is_no_worse_than_its_campaign(monkeypatch):
    problem, made = campaign(2), []
    monkeypatch.setattr(
        cpsat_module, "plan_campaign", lambda *given: made.append(plan_campaign(*given)) or made[0]
    )
    assert problem.objective(cpsat(problem)) >= problem.objective(made[0]) > 0


def test_the_same_seed_gives_the_same_campaign():
    first, second = (plan_campaign(relaxed(campaign(2)), np.inf) for _ in range(2))
    assert (first.fields.tolist(), first.starts_s.tolist()) == (
        second.fields.tolist(),
        second.starts_s.tolist(),
    )


def test_a_campaign_that_is_out_of_time_is_legal():
    problem = campaign(3)
    assert verify(problem, plan_campaign(relaxed(problem), time.monotonic())) == []


@pytest.mark.parametrize(
    "rules", [{"total_budget_s": 300}, {"fields": 10}], ids=["few visits", "time to spare"]
)
def test_small_campaigns_are_left_to_the_general_search(rules):
    problem = campaign(4, **rules)
    assert len(plan_campaign(relaxed(problem), np.inf)) == 0
    assert len(cpsat(problem)) > 0


@pytest.mark.parametrize("seed", range(6))
def test_a_whole_run_pays_what_its_visits_pay_one_by_one(seed):
    rng = np.random.default_rng(seed)
    recurring = (Recurring(50, 1e6), Recurring(17, 301.5), Recurring(5, 80.5))[: 1 + seed % 3]
    windows = [(field, 0, 1e5) for field in range(60)]
    problem = toy(np.ones(60), windows, np.ones((60, 1, 3)), (7, 16, 41), recurring=recurring, overhead_s=2)
    settings = rng.integers(3, size=60)
    schedule = lay_out(problem, np.arange(60), settings, np.zeros(60))
    assert verify(problem, schedule) == []
    paid_s, _ = payments_in_run_s(problem, problem.durations_s[settings] + 2)
    assert paid_s[1:] == pytest.approx(overheads(problem, schedule)[0][1:] - 2)


@pytest.mark.parametrize(
    "outer, inner", [((9, 50), (2, 12)), ((3, 25), (4, 10)), ((5, 29), (1, 8)), ((0, 12), (2, 30))]
)
def test_the_work_that_a_budget_allows_is_exact_for_two_overheads(outer, inner):
    @cache
    def most(left, outer_left, inner_left):
        """Try, second by second, every way to work or to pay."""
        options = [0]
        if min(left, outer_left, inner_left) > 0:
            options.append(1 + most(left - 1, outer_left - 1, inner_left - 1))
        if min(left, outer_left) > inner[0]:
            options.append(most(left - inner[0], outer_left - inner[0], inner[1] - inner[0]))
        if left > (both := outer[0] + inner[0]):
            options.append(most(left - both, outer[1] - both, inner[1] - inner[0]))
        return max(options)

    recurring = (Recurring(*outer), Recurring(*inner))
    for budget in range(1, 160, 3):
        problem = toy([1], [(0, 0, 1000)], [[[1]]], (1,), recurring=recurring, total_budget_s=budget)
        assert Capacity(problem).limits_s[-1] == pytest.approx(most(budget, 0, 0))


@pytest.mark.parametrize("seed", range(5))
def test_a_short_path_is_the_shortest(seed):
    rng = np.random.default_rng(seed)
    points = rng.random((9, 2))
    moves_s = np.linalg.norm(points[:, None] - points, axis=2)

    def cost(orders):
        return moves_s[orders[:, :-1], orders[:, 1:]].sum(axis=1)

    order = shortened(moves_s, cost, rng)
    assert (order[0], sorted(order[1:-1]), order[-1]) == (0, list(range(1, 8)), 8)
    every = np.array([(0, *inner, 8) for inner in permutations(range(1, 8))])
    assert cost(order[None])[0] == pytest.approx(cost(every).min(), abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_splitting_fields_between_runs_agrees_with_highs(seed):
    rng, fields, ways = np.random.default_rng(seed), 60, np.array(list(combinations(range(4), 2)))
    busy_s = np.broadcast_to(np.float32([10, 25])[:, None], (2, 2, fields))
    value = (rng.uniform(10, 50, (len(ways), 1, fields)) * [[1], [1.6]]).astype(np.float32)
    members, room_s = np.r_[np.eye(4), np.ones((1, 4))], np.array([150.0, 400, 250, 300, 900])
    demand = Demand(value, busy_s, ways, members, room_s, 0.1)

    way, option, field = np.indices(value.shape).reshape(3, -1)
    use_s = members[:, ways[way]].sum(axis=2) * busy_s[0, option, field]
    exact = linprog(
        -value.ravel(), np.r_[use_s, field == np.arange(fields)[:, None]], np.r_[room_s, np.ones(fields)]
    )
    assert demand.worth(demand.balanced(np.zeros(5))) == pytest.approx(-exact.fun, rel=2e-3)
