"""The paper's method on CPLEX."""

import pytest
from plain_cplex import plain_solve
from programs import best_packing, drawn, experiment, knapsacks
from studies import ROOT

from branchtune._cplex.solve import is_licensed_for, solve
from branchtune._rules.solve import Limits
from branchtune._sharing import Chooser, sweep_grid
from branchtune._study.config import read_yaml

SWEEPS = read_yaml(ROOT / "config.yaml")["experiments"][0]["sweeps"]
REVERSE = knapsacks(30, 4, "reverse_chvatal")


@pytest.mark.parametrize("reading", ["text", "published"])
@pytest.mark.parametrize("family", [knapsacks(18, 2), REVERSE], ids=["chvatal", "reverse"])
def test_shared_solves_give_the_trees_of_plain_ones(family, reading):
    of = experiment(family, sweeps=SWEEPS, step=0.25, reading=reading)
    problem, settings = drawn(of, 0), [setting for _, setting in of.grid]
    outcomes, answers = sweep_grid(
        lambda chooser: solve(problem, of.setup, 0, Limits(300), chooser), settings
    )
    shared = [(row.nodes, row.lp_iterations, row.objective) for row in outcomes]
    plain = [
        plain_solve(**vars(problem), mix=setting["cuts"], reading=reading, node_limit=300)
        for setting in settings
    ]
    assert [shared[answer] for answer in answers] == plain
    assert 1 < len(set(plain)) <= len(outcomes) < len(settings)


def test_a_seed_changes_the_tree_but_not_the_optimum_and_repeats_itself():
    of = experiment(knapsacks(14, 2, "reverse_chvatal"))
    problem = drawn(of, 0)

    def tree(seed):
        row = solve(problem, of.setup, seed, Limits(10**5), Chooser(of.setup.setting()))
        assert (row.status, row.objective) == ("optimal", best_packing(problem))
        return row.nodes, row.lp_iterations

    trees = [tree(seed) for seed in range(4)]
    assert len(set(trees)) > 1
    assert trees == [tree(seed) for seed in range(4)]


@pytest.mark.parametrize(
    ("limits", "status"), [(Limits(20), "node_limit"), (Limits(10**9, 1e-6), "time_limit")]
)
def test_a_limit_stops_the_solve(limits, status):
    of = experiment(knapsacks(35, 2))
    row = solve(drawn(of, 0), of.setup, 0, limits, Chooser(of.setup.setting()))
    assert row.status == status
    assert row.nodes <= 20


def test_the_free_edition_takes_figure_3_and_not_figure_4():
    assert is_licensed_for(1000, 110)
    assert not is_licensed_for(1500, 115)
