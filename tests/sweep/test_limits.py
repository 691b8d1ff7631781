"""A limit hides no effect, and a change of it costs only the solves that it affects."""

import shlex

import pandas as pd
import pytest
from invented import CAP, invented
from programs import knapsacks
from studies import E_P, SMALL, command, plan_of, solve_tasks, solved, write_config, write_models

from branchtune import BranchtuneError
from branchtune._rules.outcome import Outcome
from branchtune._study.config import SHIPPED_CONFIG, load_config, parse_config
from branchtune._study.study import plan_lines
from branchtune._sweep import running
from branchtune._sweep import solve as sweep
from branchtune._sweep.jobs import most_seconds
from branchtune._sweep.progress import SweepWatcher
from branchtune._sweep.provenance import provenance

KEYS = {"instances": knapsacks(30, 4, "reverse_chvatal"), "samples": 2, "reading": "published"}
LOW = 14


@pytest.fixture
def made(monkeypatch):
    """The outcome of each solve that a sweep makes."""
    outcomes, solver_for = [], sweep.solver_for

    def spy(experiment):
        def solve(*arguments, **keys):
            outcomes.append(solver_for(experiment)(*arguments, **keys))
            return outcomes[-1]

        return solve

    monkeypatch.setattr(sweep, "solver_for", spy)
    return outcomes


@pytest.mark.parametrize(
    "more",
    [{}, {"step": "exact"}, {"give_up_after": 2}, {"solver": "cplex", "baseline_samples": 0}],
    ids=str,
)
def test_a_higher_limit_solves_only_what_was_stopped(tmp_path, made, more):
    keys = KEYS | more
    fresh = solved(
        tmp_path / "fresh", **keys, node_limit=9999 if "give_up_after" in more else "off"
    )
    low = solved(tmp_path, **keys, node_limit=LOW).runs
    assert {"optimal", "node_limit"} <= set(low["status"])
    made.clear()
    raised = solved(tmp_path, **keys, node_limit=9999 if "give_up_after" in more else "off")
    pd.testing.assert_frame_equal(raised.runs, fresh.runs)
    pd.testing.assert_frame_equal(raised.baseline, fresh.baseline)
    assert 0 < len(made) < fresh.manifest["solves"]
    assert "give_up_after" in more or all(outcome.nodes >= LOW for outcome in made)
    if "step" in more:
        pd.testing.assert_frame_equal(raised.pieces, fresh.pieces)


def test_a_lower_limit_gives_its_own_table_and_loses_no_solve(tmp_path, made):
    fresh = solved(tmp_path / "fresh", **KEYS, node_limit=LOW).runs
    high = solved(tmp_path, **KEYS, node_limit=9999).runs
    made.clear()
    pd.testing.assert_frame_equal(solved(tmp_path, **KEYS, node_limit=LOW).runs, fresh)
    assert {outcome.nodes for outcome in made} == {LOW}
    made.clear()
    pd.testing.assert_frame_equal(solved(tmp_path, **KEYS, node_limit=5000).runs, high)
    assert not made


def test_a_longer_time_limit_keeps_what_finished_or_hit_the_node_limit(tmp_path):
    timed_out = Outcome("time_limit", nodes=7, lp_iterations=1)
    sizes = [[5] * 11, [5] * 10 + [CAP], [5] * 8 + [timed_out] * 3]
    invented(tmp_path, sizes.__getitem__, samples=3, time_limit=2)
    keys = {"samples": 3, "node_limit": CAP, "baseline_samples": None}
    longer = plan_of(tmp_path, **keys, time_limit=20)
    assert [task.instance for task in longer.pending] == [2]
    assert "Planned: 3 grid points" in plan_lines(longer)[0]
    assert "1 instance again, because `time_limit` was 2.0 and is 20.0" in plan_lines(longer)[1]
    assert plan_lines(longer)[1].endswith("The solves that still hold are kept.")
    assert len(plan_of(tmp_path, **keys, time_limit=0.5).pending) == 6, "each took a second"


@pytest.mark.parametrize(("others", "is_said"), [(2 * CAP // 3, False), (1000, True)])
def test_stopped_solves_that_make_up_a_tenth_of_a_mean_are_said(tmp_path, others, is_said):
    def sizes(instance):
        return [others] * 10 + [others if instance else CAP]

    results = invented(tmp_path, sizes, samples=20)
    for words in ("at least", "The effect may lie there", "Raise `node_limit` to 10000000"):
        assert (words in repr(results)) == is_said
    assert results.tuned["stopped"]["share"] == pytest.approx(CAP / (CAP + 19 * others))


def test_under_a_time_limit_at_least_counts_only_the_nodes_that_were_reached(tmp_path):
    timed_out = Outcome("time_limit", nodes=70, lp_iterations=1)
    sizes = [[10] * 11, [10] * 10 + [timed_out]]
    results = invented(tmp_path, sizes.__getitem__, samples=2, time_limit=2)
    assert results.tuned["curves"][0]["at_least"] == [10, 40]
    assert results.tuned["stopped"]["go_on"] == {"time_limit": "20s"}
    assert "with a penalty for each stopped solve" in repr(results)
    assert provenance(results).as_label("Nodes") == "Nodes (with penalties)"


def test_settings_that_a_limit_makes_equal_are_not_called_equal(tmp_path):
    results = invented(tmp_path, lambda i: [CAP if i else 5] * 11, samples=3, unfinished="counted")
    assert "No setting is better than another within the limits." in repr(results)
    assert provenance(results).as_label("Nodes") == "Nodes (at least)"


def test_without_a_limit_the_bounds_take_the_largest_cost(tmp_path):
    results = invented(tmp_path, lambda i: [2 * CAP + i] * 11, samples=4, node_limit="off")
    assert set(results.summary["solvable_cost"]) == {2 * CAP + 1.5}
    assert results.tuned["bounds"]["cap"] == 2 * CAP + 3
    assert "No solve was stopped" in (results.folder / "summary.tex").read_text()


@pytest.mark.parametrize("goal", [{"limits/gap": 0.02}, {"limits/absgap": 9}])
def test_a_solve_that_reached_the_gap_has_finished(tmp_path, goal):
    keys = {"instances": write_models(tmp_path / "models", 4), "samples": None, "sweeps": []}
    results = solved(tmp_path, **keys, scip={"preset": "bare", "parameters": goal}, node_limit=999)
    assert "gap_limit" in set(results.runs["status"])
    assert results.summary["solvable_cost"].item() == results.runs["nodes"].mean()
    assert "left out" not in repr(results)


def test_a_limit_on_the_command_line_replaces_a_sweeps_own(tmp_path):
    files = [SHIPPED_CONFIG, write_config(tmp_path, SMALL) / "config.yaml"]
    assert load_config(files, {"node_limit": 500}).experiments[0].node_limit == 500


def test_giving_up_needs_a_node_limit():
    with pytest.raises(BranchtuneError, match="give_up_after does nothing"):
        parse_config({"give_up_after": 3, "experiments": [SMALL | {"node_limit": "off"}]})


@pytest.mark.parametrize("solver", ["scip", "cplex"])
def test_a_long_solve_shows_its_nodes(tmp_path, monkeypatch, solver):
    keys = {"instances": knapsacks(35, 2), "samples": 1, "baseline_samples": 0, "solver": solver}
    keys |= {"sweeps": [E_P], "step": 1, "node_limit": 3000}
    plan = plan_of(tmp_path, **keys)
    watcher, texts, update = SweepWatcher([plan]), [], running.NodeReport.update

    def update_and_watch(self, nodes):
        if not texts:
            self._due = 0
            update(self, nodes)
            texts.append((nodes, watcher.status(1).text))

    monkeypatch.setattr(running.NodeReport, "update", update_and_watch)
    solve_tasks(plan, plan.tasks)
    [(nodes, text)] = texts
    assert f"instance 0 of {plan.folder.name} is in solve 1, at {nodes:,} nodes" in text
    assert not running.long_solves(plan.folder)


def test_a_job_without_a_node_limit_asks_for_hours(tmp_path):
    assert most_seconds(plan_of(tmp_path, node_limit="off"), jobs=20) > 5 * 3600
    assert most_seconds(plan_of(tmp_path), jobs=20) < 2 * 3600


@pytest.mark.slow
def test_the_answer_gives_a_command_that_goes_on(tmp_path):
    write_config(tmp_path, {**SMALL, **KEYS, "node_limit": LOW})
    (tmp_path / "config.yaml").rename(tmp_path / "my config.yaml")
    first = command(
        tmp_path, "run", "small", "--configfile", "my config.yaml", "--config", "seed=0"
    )
    _, *arguments = shlex.split(first.partition("To go on: ")[2].splitlines()[0])
    second = command(tmp_path, *arguments)
    assert f"`node_limit` was {LOW} and is {10 * LOW}" in second
    assert "at least" in first
    assert "at least" not in second
