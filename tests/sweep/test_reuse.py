"""Shared solves against one solve for each setting."""

from fractions import Fraction

import numpy as np
import pytest
from programs import drawn, experiment, knapsacks, lp, packing_lp, solve

from branchtune._rules.setup import Setup
from branchtune._sharing import Chooser, sweep_grid, sweep_line

PAPER = [
    {"name": "E_P", "cuts": ["efficacy", "parallelism"]},
    {"name": "E_D", "cuts": ["efficacy", "directed_cutoff"]},
    {"name": "D_P", "cuts": ["directed_cutoff", "parallelism"]},
]
GENERAL = {
    "cuts": {"candidates": "chvatal_gomory", "per_node": 1},
    "branching": {"score": "most_fractional"},
    "nodes": {"score": "best_bound", "dive": False},
    "scip": {"preset": "bare"},
}


def swept(of, problem, reuse=True):
    settings = [setting for _, setting in of.grid]
    outcomes, answers = sweep_grid(lambda chooser: solve(of, problem, chooser), settings, reuse)
    return [outcomes[answer] for answer in answers], len(outcomes)


@pytest.mark.parametrize(
    "instances", [knapsacks(35, 3), knapsacks(60, 6, "reverse_chvatal")], ids=str
)
def test_the_papers_sweeps_need_six_times_fewer_solves(instances):
    of = experiment(instances, sweeps=PAPER, node_limit=150)
    shared, solves = swept(of, drawn(of, 0))
    assert shared == swept(of, drawn(of, 0), reuse=False)[0]
    assert len(set(shared)) > 1
    assert solves * 6 <= len(shared)


def test_a_joint_sweep_in_which_each_weight_matters():
    joint = {
        "name": "joint",
        "cuts": ["efficacy", "parallelism"],
        "branching": ["min_gain", "max_gain"],
        "nodes": ["best_bound", "depth"],
    }
    of, problem = experiment(sweeps=[joint], step=0.25, **GENERAL), lp(packing_lp(2, 9, 2))
    shared, solves = swept(of, problem)
    assert shared == swept(of, problem, reuse=False)[0]
    assert solves < len(shared)
    cube = np.array([outcome.lp_iterations for outcome in shared]).reshape(5, 5, 5)
    assert all(np.ptp(cube, axis=axis).any() for axis in range(3))


@pytest.mark.parametrize("preset", ["bare", "default"])
@pytest.mark.parametrize("kind", ["variables", "sums", "disjunctions"])
def test_sweeps_that_mix_scips_choices_with_ours(kind, preset):
    sweeps = [
        {"name": "probing", "branching": ["most_fractional", "product", "largest_set"]},
        {"name": "nodes", "nodes": ["best_bound", "best_estimate", "depth"]},
        {"name": "hybrid", "cuts": ["efficacy", "parallelism"]},
    ]
    of = experiment(
        sweeps=sweeps, step=0.5, branching={"candidates": kind}, scip={"preset": preset}
    )
    problem = lp(packing_lp(4, 14, 3))
    shared, _ = swept(of, problem)
    assert shared == swept(of, problem, reuse=False)[0]
    assert len(set(shared)) > 3


def test_a_tree_does_not_depend_on_the_sweep():
    mixes = [["lightest_item", "product"], ["lightest_item", "most_fractional"]]
    sweeps = [{"name": mix[1], "branching": mix, "step": 1} for mix in mixes]
    of, alone = experiment(knapsacks(12, 2), sweeps=sweeps), experiment(knapsacks(12, 2))
    shared, _ = swept(of, drawn(of, 0))
    assert shared[1] == shared[3] == solve(alone, drawn(of, 0))


@pytest.mark.parametrize(
    ("decision", "scores"),
    [
        ("cuts", ("efficacy", "parallelism")),
        ("branching", ("most_fractional", "min_gain")),
        ("nodes", ("best_bound", "depth")),
    ],
)
def test_exact_pieces_predict_plain_solves(decision, scores):
    of, problem = experiment(**GENERAL), lp(packing_lp(2, 9, 2))
    fixed = of.setup.setting()
    pieces, _ = sweep_line(lambda c: solve(of, problem, c), fixed, decision, scores, 1000)
    assert len(pieces) > 2
    weights = [Fraction(weight) for weight in np.random.default_rng(0).random(20)]
    for mu in [*weights, *(piece.low for piece in pieces[:20]), Fraction(1)]:
        [piece] = [piece for piece in pieces if mu in piece]
        plain = Chooser({**fixed, decision: dict(zip(scores, (mu, 1 - mu), strict=True))})
        assert piece.result == solve(of, problem, plain)


@pytest.mark.parametrize(
    "keys",
    [
        {"instances": knapsacks(35, 3)},
        {"instances": knapsacks(100, 10, "reverse_chvatal")},
        {
            "instances": knapsacks(35, 2),
            "branching": {"candidates": "sums"},
            "nodes": {"score": "scip"},
        },
        {"instances": knapsacks(12, 2), "cuts": {"candidates": "chvatal_gomory"}},
    ],
    ids=str,
)
def test_the_lean_scip_builds_the_trees_of_the_full_one(monkeypatch, keys):
    of = experiment(node_limit=500, **keys)
    lean = [solve(of, drawn(of, index)) for index in range(5)]
    monkeypatch.setattr(Setup, "is_lean", lambda self: False)
    assert lean == [solve(of, drawn(of, index)) for index in range(5)]


@pytest.mark.parametrize("cuts", [{"scope": "local"}, {"normalize": True}], ids=str)
def test_other_readings_of_the_paper_keep_reuse_exact(cuts):
    keys = {"instances": knapsacks(40, 4, "reverse_chvatal"), "sweeps": PAPER, "step": 0.05}
    of, plain = experiment(cuts=cuts, **keys), experiment(**keys)
    problems = [drawn(of, index) for index in range(2)]
    shared = [swept(of, problem)[0] for problem in problems]
    assert shared == [swept(of, problem, reuse=False)[0] for problem in problems]
    assert shared != [swept(plain, problem)[0] for problem in problems]
