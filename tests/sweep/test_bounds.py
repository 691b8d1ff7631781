import itertools
import math
import re
from fractions import Fraction

import numpy as np
import pytest
from invented import MU, invented
from programs import knapsacks

from branchtune._cli import main
from branchtune._sweep.analysis import bounds


@pytest.mark.parametrize(
    ("pieces", "weights"), list(itertools.product([1, 2, 7, 10**6, 3**500], [1, 3]))
)
def test_the_pseudo_dimension_by_exact_arithmetic(pieces, weights):
    largest = max(n for n in range(1, 3000) if 2**n <= (n * pieces + 1) ** weights)
    assert bounds.pseudo_dimension(math.log(pieces), weights) == largest


def test_the_papers_piece_counts():
    def dimension(pieces, weights):
        return bounds.pseudo_dimension(math.log(pieces), weights)

    log_7 = math.log(7)
    assert bounds.path_wise_dimension([log_7], False, 5) == dimension(2**10 * 7**5, 1)
    assert bounds.path_wise_dimension([log_7] * 2, True, 5) == dimension(2**140 * 7**10, 3)
    assert bounds.node_cap_dimension([log_7], True, 20) == dimension((7 * 20) ** 20, 2)


def test_samples_needed_is_the_first_size_that_suffices():
    needed = bounds.samples_needed(30, 5, 100, 0.05)
    gap = 100 * math.sqrt(60 * math.log(math.e * needed / 30) / needed)
    gap += 100 * math.sqrt(math.log(20) / (2 * needed))
    assert bounds.dimension_gap(30, needed, 100, 0.05) == pytest.approx(gap)
    assert gap <= 5 < bounds.dimension_gap(30, needed - 1, 100, 0.05)


def test_rademacher_complexity_by_enumeration():
    costs = np.random.default_rng(0).integers(0, 50, (10, 6)).astype(float)
    signs = np.array(list(itertools.product((-1, 1), repeat=10)))
    exact = float(Fraction(int((signs @ costs).max(axis=1).sum()), 10 * len(signs)))
    assert bounds.rademacher(costs, np.random.default_rng(0)) == pytest.approx(exact, rel=0.05)
    assert exact < bounds.massart(costs) < 2 * exact


@pytest.mark.parametrize("actions", bounds.LOG_ACTIONS)
def test_the_bound_command(capsys, actions):
    def samples(error):
        assert main(["bound", "--variables", "5000", "--error", error, "--actions", actions]) == 0
        return int(capsys.readouterr().out.split("bound: ")[1].split()[0].replace(",", ""))

    assert 100 < samples("10") / samples("100") < 150


def test_the_data_bound_and_massarts_by_hand():
    # 2 * 5 + 3 * 100 * sqrt(ln 80 / 400)
    assert bounds.data_gap(5, 200, 100, 0.05) == pytest.approx(41.39993, abs=1e-4)
    # Two curves, each at distance sqrt(2^2 + 1^2) from their mean: sqrt(5) * sqrt(2 ln 2) / 2.
    assert bounds.massart(np.array([[0.0, 4], [3, 1]])) == pytest.approx(1.316384, abs=1e-5)


@pytest.mark.parametrize(
    ("actions", "count"),
    {
        "variables": 5,
        "sums": 32,
        "disjunctions": 7**6,
        "gomory_disjunctions": 3,
        "covers": 25,
        "tableau_cuts": 18**2,
        "all_chvatal_gomory_cuts": (2 * 4 * 15) ** 37,
    }.items(),
)
def test_the_size_of_each_action_set(actions, count):
    shape = bounds.ProblemSize(variables=5, constraints=3, waves=2, max_coefficient=3, norm=10)
    assert bounds.LOG_ACTIONS[actions](shape) == pytest.approx(math.log(count))


def largest(pieces, weights=1):
    """The largest N with 2^N <= (N * pieces + 1)^weights, in integers."""
    n = pieces.bit_length() * weights
    while 2 ** (n + 1) <= ((n + 1) * pieces + 1) ** weights:
        n += 1
    return n


def dimensions_said(capsys, *arguments):
    assert main(["bound", "--error", "10", *arguments]) == 0
    said = capsys.readouterr().out
    return [int(n.replace(",", "")) for n in re.findall(r"at most ([\d,]+)\)", said)], said


def test_the_bound_command_by_hand(capsys):
    small = ("--variables", "1e3", "--node-limit", "100")
    (paper, earlier), said = dimensions_said(capsys, *small, "--grid-points", "101")
    assert paper == largest(2**5050 * 1000**101) == 6069
    assert earlier == largest(1000**100)
    assert "101 settings: 381\n" in said  # Hoeffding: 10^2 * ln(2020) / 2 = 380.5
    (paper, earlier), _ = dimensions_said(capsys, *small, "--actions", "none", "--nodes")
    assert (paper, earlier) == (largest(2 ** (101 * 110)), largest(100**100))
    assert main(["bound", "--error", "10", *small, "--actions", "none"]) == 2


@pytest.mark.parametrize(
    ("options", "actions"),
    [
        (["gomory_disjunctions", "--constraints", "7"], 7),
        (["covers", "--waves", "3"], 10**3),
        (["disjunctions", "--max-coefficient", "2"], 5**11),
        (["all_chvatal_gomory_cuts", "--norm", "90"], (2 * 100) ** (1 + 30)),
    ],
    ids=lambda given: given[1] if isinstance(given, list) else "",
)
def test_each_size_of_the_bound_command_counts_the_actions(capsys, options, actions):
    (paper, _), _ = dimensions_said(
        capsys, "--variables", "10", "--depth", "4", "--actions", *options
    )
    assert paper == largest(2**10 * actions**5)


def test_the_bound_commands_cap_and_confidence(capsys):
    options = ("--cap", "200", "--confidence", "0.9", "--grid-points", "10")
    _, said = dimensions_said(capsys, "--variables", "10", *options)
    assert "10 settings: 922\n" in said  # Hoeffding: 20^2 * ln(100) / 2 = 921.03


@pytest.mark.parametrize(
    ("keys", "depth"), [({}, 71), ({"node_limit": 30}, 31), ({"depth_limit": 4}, 5)], ids=str
)
def test_an_experiments_depth_and_actions(tmp_path, keys, depth):
    results = invented(tmp_path, lambda _: 9 + MU, instances=knapsacks(35, 2), samples=2, **keys)
    pieces = 2 ** (depth * (depth - 1) // 2) * (70**2) ** depth
    assert results.tuned["bounds"]["paper"]["pseudo_dimension"] == largest(pieces)


def test_local_cuts_are_path_wise(tmp_path):
    local = invented(tmp_path, lambda _: 9 + MU, samples=2, cuts={"scope": "local"})
    assert not any("cuts" in reason for reason in local.tuned["bounds"]["not_path_wise"])


def test_the_bounds_are_those_of_the_richest_sweep(tmp_path):
    cuts = {"name": "cuts", "cuts": ["efficacy", "parallelism"]}
    sweeps = [cuts, {**cuts, "name": "both", "nodes": ["depth", "best_bound"]}]
    keys = {"instances": knapsacks(35, 2), "node_limit": 30, "samples": 2, "step": 1}
    found = invented(tmp_path, lambda _: [9] * 6, sweeps=sweeps, **keys).tuned["bounds"]
    assert found["paper"]["pseudo_dimension"] == largest(2 ** (31 * 40) * 4900**31, 2)
    assert found["node_cap"]["pseudo_dimension"] == largest((4900 * 30) ** 30, 2)
