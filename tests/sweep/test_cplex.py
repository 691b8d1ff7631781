"""The paper's method on CPLEX."""

import itertools
import json
import re
import sys

import numpy as np
import pytest
from plain_cplex import plain_solve
from programs import best_packing, drawn, experiment, knapsacks
from studies import E_P, ROOT, command, solved, write_config

from branchtune import BranchtuneError, load_results, replay
from branchtune._cplex.solve import solve
from branchtune._rules.solve import Limits
from branchtune._sharing import Chooser
from branchtune._study.config import load_config, parse_config, read_yaml
from branchtune._study.study import Study
from branchtune._study.terminal import Terminal

PAPER = read_yaml(ROOT / "config.yaml")["experiments"]
ON_CPLEX = {"solver": "cplex", "baseline_samples": 0}
SCORES = ("efficacy", "parallelism", "directed_cutoff")


def assert_trees_of_plain_solves(results, reading):
    """Each row of the table against one solve of a script that shares no code with ours."""
    problems = results.instances.set_index("instance")[["weights", "profits", "capacities"]]
    limit = results.manifest["config"]["node_limit"]
    for row in results.runs.fillna({f"weight_{name}": 0 for name in SCORES}).to_dict("records"):
        mix = {name: round(100 * row[f"weight_{name}"]) for name in SCORES}
        plain = plain_solve(*problems.loc[row["instance"]], mix, reading, limit)
        assert (row["nodes"], row["lp_iterations"], row["objective"]) == plain


@pytest.mark.parametrize("reading", ["text", "published"])
@pytest.mark.parametrize("family", [knapsacks(18, 2), knapsacks(30, 4, "reverse_chvatal")])
def test_shared_solves_give_the_trees_of_plain_ones(tmp_path, family, reading):
    keys = {"instances": family, "sweeps": PAPER[0]["sweeps"], "step": 0.25, "reading": reading}
    results = solved(tmp_path, **ON_CPLEX, **keys, samples=1, node_limit=300)
    assert_trees_of_plain_solves(results, reading)
    assert 1 < results.runs["lp_iterations"].nunique() <= results.manifest["solves"] < 15


def test_a_sweep_of_cuts_per_node_gives_the_trees_of_each_number(tmp_path):
    keys = {**ON_CPLEX, "samples": 1}
    swept = solved(tmp_path, **keys, sweeps=[{"name": "s", "values": {"cuts.per_node": [1, 5]}}])
    alone = [
        solved(tmp_path, **keys, name=f"with_{n}", sweeps=[], cuts={"per_node": n}) for n in (1, 5)
    ]
    iterations = [results.runs["lp_iterations"].item() for results in alone]
    assert list(swept.runs["lp_iterations"]) == iterations
    assert iterations[0] != iterations[1]


@pytest.mark.slow
def test_the_workflow_draws_both_solvers_and_says_that_figure_4_needs_a_licence(tmp_path):
    keys = {"samples": 2, "step": 0.5, "node_limit": 40, "reading": "published"}
    on_scip = solved(tmp_path / "results", **PAPER[1], **keys, baseline_samples=0)
    (tmp_path / "results/report.html").write_text("SCIP's")
    before = {path: path.read_bytes() for path in on_scip.folder.glob("*.*")}
    write_config(tmp_path, PAPER[1], PAPER[3], **keys)
    snakemake = [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile"]
    output = command(tmp_path, "--cores", 1, "--config", "solver=cplex", program=snakemake)

    assert "figure4_reverse_chvatal_100x15_cplex: needs a CPLEX licence" in output
    results = load_results(tmp_path / "results")["figure2_chvatal_35x3_cplex"]
    assert_trees_of_plain_solves(results, "published")
    assert set(results.runs["status"]) == {"node_limit"}
    assert set(results.summary["solvable_cost"]) == {40}, "unfinished instances are in the mean"
    agreement = json.loads((tmp_path / "results/agreement.json").read_text())["figures"]
    assert [(row["solver"].split()[0], row["figure"]) for row in agreement] == [
        ("SCIP", 2),
        ("CPLEX", 2),
    ]
    assert (agreement[1]["instances"], agreement[1]["left_out"]) == (2, 0)
    assert "CPLEX 2" in (tmp_path / "results/report_cplex.html").read_text()
    assert (tmp_path / "results/report.html").read_text() == "SCIP's"
    assert before == {path: path.read_bytes() for path in on_scip.folder.glob("*.*")}
    with pytest.raises(BranchtuneError, match="a replay needs SCIP"):
        replay(results, 0, sweep="E_P", mu=0.5)


def test_the_papers_config_has_the_papers_setup_on_cplex(tmp_path):
    config = load_config([ROOT / "config.yaml"], {"solver": "cplex"})
    for each in config.experiments:
        assert (each.node_limit, each.give_up_after, each.baseline_samples) == (None, None, 0)
        assert not each.as_config().keys() & {"branching", "nodes", "scip"}
    study = Study(config, Terminal(), tmp_path)
    assert list(study.plans) == [f"{each['name']}_cplex" for each in PAPER[:3]]
    with pytest.raises(BranchtuneError, match="needs a CPLEX licence"):
        Study(parse_config({"solver": "cplex", "experiments": PAPER[3:]}), Terminal(), tmp_path)


def test_figures_side_by_side_have_names_of_their_own_on_cplex():
    both = {"name": "both", "experiments": [each["name"] for each in PAPER[:2]]}
    config = parse_config({"solver": "cplex", "experiments": PAPER[:2], "comparisons": [both]})
    assert config.comparisons[0].name == "both_cplex"
    assert config.comparisons[0].experiments == [each.name for each in config.experiments]


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"branching": "most_fractional"}, "`branching`"),
        ({"nodes": "depth"}, "`nodes`"),
        ({"scip": {"preset": "bare"}}, "`scip`"),
        ({"depth_limit": 0}, "`depth_limit`"),
        ({"give_up_after": 3}, "`give_up_after`"),
        ({"quick": True}, "`quick`"),
        ({"baseline_samples": 5}, "`baseline_samples`"),
        ({"scips_rule": True}, "`scips_rule`"),
        ({"cost": "root_gap"}, "`cost: root_gap`"),
        ({"instances": {"family": "auction"}}, "family auction"),
        ({"cuts": {"candidates": "chvatal_gomory"}}, "`cuts.candidates: chvatal_gomory`"),
        ({"cuts": {"waves": 2}}, "`cuts.waves`"),
        ({"cuts": {"scope": "local"}}, "`cuts.scope`"),
        ({"cuts": {"score": "integral_support"}}, "score integral_support"),
        ({"sweeps": [{**E_P, "nodes": ["depth", "best_bound"]}]}, "sweep of `nodes`"),
        ({"budget": 10}, "is a tuning run"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_anything_but_the_papers_setup_is_refused_by_name(keys, named):
    mine = {"name": "mine", "instances": knapsacks(10, 2), **keys}
    with pytest.raises(BranchtuneError, match=f"solver: cplex takes .*{re.escape(named)}"):
        parse_config({"solver": "cplex", "experiments": [mine]})


def test_without_the_extra_the_error_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "cplex", None)
    monkeypatch.delitem(sys.modules, "branchtune._cplex.solve")
    with pytest.raises(BranchtuneError, match="pip install cplex"):
        Study(parse_config({"solver": "cplex", "experiments": PAPER}), Terminal(), tmp_path)


def test_repeats_change_the_tree_but_not_the_optimum_and_are_the_same_each_time(tmp_path):
    family = knapsacks(14, 2, "reverse_chvatal")
    keys = {**ON_CPLEX, "instances": family, "samples": 1, "repeats": 4, "sweeps": []}
    first, second = (solved(tmp_path / name, **keys, node_limit=10**5).runs for name in "ab")
    assert set(first["objective"]) == {best_packing(drawn(experiment(family), 0))}
    assert first["lp_iterations"].nunique() > 1
    assert first.equals(second)


def test_an_exact_sweep_has_the_trees_of_the_grid(tmp_path):
    keys = {**ON_CPLEX, "instances": knapsacks(18, 2), "samples": 1}
    exact, grid = (solved(tmp_path / str(step), **keys, step=step) for step in ("exact", 0.01))
    assert exact.runs.equals(grid.runs)


def solved_within(limits):
    of = experiment(knapsacks(35, 2), solver="cplex")
    return solve(drawn(of, 0), of.setup, 0, limits, chooser=Chooser(of.setup.setting()))


def test_a_node_limit_stops_the_solve():
    row = solved_within(Limits(20))
    assert row.status == "node_limit"
    assert row.nodes <= 20


def test_a_time_limit_stops_the_solve():
    # CPLEX notices the limit some milliseconds late, so the number of nodes varies.
    stopped, whole = solved_within(Limits(None, 1e-6)), solved_within(Limits(None, None))
    assert (stopped.status, whole.status) == ("time_limit", "optimal")
    assert stopped.nodes < whole.nodes


@pytest.mark.parametrize(("mean", "deviation"), [(2e5, 5), (1e6, 20)])
def test_heavy_items_never_overfill_a_knapsack(mean, deviation):
    of = experiment(knapsacks(7, 2) | {"mean": mean, "deviation": deviation}, solver="cplex")
    places = np.array(list(itertools.product(range(3), repeat=7)))
    for problem in (drawn(of, index) for index in range(12)):
        loads = np.transpose([(places == knapsack) @ problem.weights for knapsack in (1, 2)])
        best = loads[(loads <= problem.capacities).all(axis=1)].sum(axis=1).max()
        row = solve(problem, of.setup, 0, Limits(), chooser=Chooser(of.setup.setting()))
        assert (row.status, row.objective) == ("optimal", best)
