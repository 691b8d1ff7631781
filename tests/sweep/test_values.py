"""Sweeps of numbers: SCIP's parameters, keys of the set-up, and the user's keyword arguments."""

import io
import re
from argparse import ArgumentParser
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from invented import invented
from pages import blocks
from programs import drawn, experiment, knapsacks, packing_lp, solve
from pyscipopt import Model
from studies import E_P, SMALL, analysed, plan_of, shards, solved

import branchtune
from branchtune import BranchtuneError
from branchtune._cli import replay as replay_command
from branchtune._compare.contender import contender_keys
from branchtune._experiment.config import FigureOptions
from branchtune._models.family import SCIP_AS_SHIPPED
from branchtune._rules.outcome import Outcome
from branchtune._study.config import make_plan, parse_config
from branchtune._study.study import plan_lines
from branchtune._sweep import report
from branchtune._sweep.analysis.tuning import write_claims
from branchtune._sweep.axes import is_logarithmic
from branchtune._sweep.figures import curves_of, draw_generalization, draw_sweep
from branchtune._sweep.jobs import job_count, most_seconds
from branchtune._sweep.shards import Shard, write_shard
from branchtune._sweep.values.columns import column_of

MINE = """
def tilted(model, cuts, tilt, *, gap=0):
    return [(tilt * cut.getNNonz() + gap * number) % 7 for number, cut in enumerate(cuts)]


def plain(model, cuts):
    return [cut.getNNonz() for cut in cuts]
"""
TILTED = {"cuts": {"candidates": "extended_cover", "score": "mine.py:tilted"}}
AS_SHIPPED = {"instances": {"family": "set_cover"}}
MEASURED = ["nodes", "lp_iterations", "objective"]


@pytest.fixture(autouse=True)
def beside_my_code(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(MINE)
    monkeypatch.chdir(tmp_path)


def over(values, **keys):
    return {"sweeps": [{"name": "s", "values": values, **keys}]}


def test_a_parameter_gives_the_trees_of_a_plain_script(tmp_path):
    Path("m.lp").write_text(packing_lp(0, 20, 4))
    name, others = "separating/maxroundsroot", {"presolving/maxrestarts": 0}
    keys = {"instances": {"family": "files", "path": "m.lp"}, "scip": {"parameters": others}}
    results = solved(tmp_path, **keys, **over({name: [0, 1, 4]}), node_limit=1000, samples=None)
    assert list(results.runs[name]) == list(results.timings[name].dropna()) == [0, 1, 4]
    assert results.runs["lp_iterations"].nunique() == 3
    for rounds, nodes, objective in results.runs[[name, "nodes", "objective"]].to_numpy():
        model = Model()
        model.hideOutput()
        model.readProblem("m.lp")
        model.setParams({name: int(rounds), **others})
        model.optimize()
        row = results.runs[results.runs[name] == rounds].iloc[0]
        assert (model.getNTotalNodes(), model.getObjVal()) == (nodes, objective)
        assert model.getNLPIterations() + model.getNStrongbranchLPIterations() == row.lp_iterations


def test_each_row_is_one_plain_solve_beside_weights_too(tmp_path):
    sweeps = [
        {**E_P, "step": 0.5},
        {"name": "two", "values": {"cuts.per_node": [1, 4], "cuts.waves": [1, 2]}},
        {**E_P, "name": "beside", "values": {"cuts.per_node": [1, 3]}},
        {**E_P, "name": "exact", "step": "exact", "values": {"cuts.per_node": 1}},
        {"name": "P_E", "cuts": ["parallelism", "efficacy"], "step": 1},
    ]
    keys = {"instances": SMALL["instances"], "node_limit": 6}
    results = solved(tmp_path, **keys, samples=1, sweeps=sweeps, baseline_samples=0)
    runs = results.runs
    assert list(runs["sweep"].unique()) == [sweep["name"] for sweep in sweeps]
    assert list(runs.groupby("sweep", sort=False).size()) == [3, 4, 22, 101, 2]
    assert results.manifest["solves"] < 40, "as weights share solves at each value"
    assert runs.groupby("cuts.per_node")["lp_iterations"].first().nunique() > 1
    defaults = {"cuts.per_node": 2, "cuts.waves": 1, "weight_efficacy": 1, "weight_parallelism": 0}
    checked = runs[(runs["sweep"] != "exact") | (runs["point"] % 25 == 0)]
    for row in checked.fillna(defaults).to_dict("records"):
        cuts = {key: row[f"cuts.{key}"] for key in ("per_node", "waves")}
        score = {name: row[f"weight_{name}"] for name in E_P["cuts"]}
        alone = experiment(**keys, cuts={**cuts, "score": score})
        outcome = solve(alone, drawn(alone, 0))
        assert [getattr(outcome, name) for name in MEASURED] == [row[name] for name in MEASURED]
    assert set(results.pieces["cuts.per_node"]) == {1}
    draw_sweep(results, [tmp_path / "all.png"], FigureOptions())


def test_more_values_solve_only_the_new_ones(tmp_path):
    def run(tilts, *others):
        sweeps = [*over({"tilt": tilts})["sweeps"], *others]
        plan = plan_of(tmp_path / "results", **TILTED, sweeps=sweeps, samples=1, node_limit=5)
        said = " ".join(plan_lines(plan))
        return said, analysed(plan).runs[MEASURED].values.tolist(), shards(tmp_path)

    _, first, before = run([1, 2])
    again = {"name": "again", "values": {"tilt": 1.5}}
    said, second, after = run({"from": 1, "to": 2, "step": 0.5}, again)
    assert "Planned: 1 solve." in said
    assert "again" not in said
    assert before.items() < after.items()
    assert len(after) == len(before) + 1
    manifest = branchtune.Results(tmp_path / "results" / "small").manifest
    assert (manifest["solves"], manifest["grid_points"]) == (3, 4)
    assert [second[0], second[2]] == first


def test_values_beside_an_old_sweep_keep_its_keys(tmp_path):
    old = plan_of(tmp_path, samples=1)
    new = plan_of(tmp_path, samples=1, sweeps=[*over({"cuts.waves": [1, 2]})["sweeps"], E_P])
    assert {task.keys for task in old.tasks} < {task.keys for task in new.tasks}


def test_the_best_values_travel_with_the_result(tmp_path):
    values = {"tilt": [1, 3], "gap": [0, 2], "cuts.per_node": 1}
    results = solved(tmp_path, **TILTED, **over(values), samples=1, cost="lp_iterations")
    runs, best = results.runs, results.tuned["best_on_training"]["values"]
    assert runs["lp_iterations"].nunique() > 2
    assert list(runs["value_gap"]) == [0, 2, 0, 2]
    assert not runs["gap"].equals(runs["value_gap"])
    [row] = runs[(runs["tilt"] == best["tilt"]) & (runs["value_gap"] == best["gap"])].itertuples()

    keys = {"samples": 1, "node_limit": SMALL["node_limit"], "cores": 1}
    rules = {"cuts": results.folder, "nodes": results.folder, "preset": "bare"}
    for setup in ({"setup": results}, rules):
        [again] = branchtune.evaluate(SMALL["instances"], **setup, **keys).itertuples()
        assert (again.nodes, again.lp_iterations) == (row.nodes, row.lp_iterations)
    borrowing = plan_of(tmp_path, name="borrowing", cuts=str(results.folder), sweeps=[])
    borrowing.validate()
    assert borrowing.experiment.setup.arguments == {"tilt": best["tilt"], "gap": best["gap"]}

    for row in runs.itertuples():
        replayed = branchtune.replay(results, 0, values={"tilt": row.tilt, "gap": row.value_gap})
        assert len(replayed.nodes) == row.nodes
    with pytest.raises(BranchtuneError, match="needs one value for gap"):
        branchtune.replay(results, 0, values={"tilt": 1})
    with pytest.raises(BranchtuneError, match="has no weights"):
        branchtune.replay(results, 0, 0.5, values=best)

    replay_command.add_arguments(parser := ArgumentParser())
    with redirect_stdout(io.StringIO()) as output:
        replay_command.main(
            parser.parse_args(["small", "0", "--values", "tilt=1,gap=2", "tilt=-1,gap=2"])
        )
    assert "at tilt = -1, gap = 2, cuts.per_node = 1, where they part" in output.getvalue()
    assert len(list(tmp_path.glob("small/replays/*.csv"))) == 2


def invented_values(folder, nodes, **keys):
    """Results in which an instance takes `nodes(instance, values)`, and untouched SCIP 100."""
    plan = plan_of(folder, baseline_samples=None, node_limit=10**6, **keys)
    for task in plan.tasks:
        part = plan.parts[task.part]
        size = 100 if task.baseline else nodes(task.instance, part.values)
        outcome = Outcome("optimal", nodes=size, lp_iterations=1, objective=0)
        write_shard(plan.folder, task, Shard([outcome], [0] * plan.points_of(task), [], 1, 10))
    return analysed(plan)


def test_the_best_value_is_chosen_in_training_and_judged_on_the_others(tmp_path):
    name = "separating/maxroundsroot"
    sizes = [{0: 90, 1: 20, 5: 40}, {0: 120, 1: 50, 5: 10}]  # in training, and held out
    keys = {"instances": {"family": "set_cover", "elements": 20, "sets": 40, "density": 0.2}}
    keys |= {"samples": 12, **over({name: [5, 0, 1], "separating/maxcuts": [7, 9]})}
    results = invented_values(tmp_path, lambda i, values: sizes[i % 2][values[name]], **keys)
    [effect] = results.tuned["numbers"]
    assert effect["values"][name] == results.parameters[name] == 1
    assert f"{name} = 1\n" in (results.folder / "tuned.set").read_text()
    assert (effect["held_out"]["tuned"], effect["held_out"]["baseline"]) == (50, 60)
    assert results.tuned["held_out"]["saving"] == 0.5
    assert branchtune.attach(model := Model(), results)
    assert model.getParam(name) == 1
    contender = contender_keys(str(results.folder), {}, SCIP_AS_SHIPPED)
    assert contender["setup"].scip.parameters[name] == 1
    assert "sweep's average cost, with a 95% interval, is 0.83 (" in repr(results)
    assert "separating/maxcuts changed the nodes and LP iterations of no solve" in repr(results)
    assert f"{name} changed" not in repr(results)
    assert results.tuned["bounds"]["paper"] is None
    assert results.generalization["gap"].notna().all()
    assert list(pd.read_csv(results.folder / "summary.csv")[name]) == [0, 0, 1, 1, 5, 5]
    assert name in (results.folder / "summary.tex").read_text()
    assert set(results.instance_best[name]) == {1, 5}

    draw_sweep(results, [figure := tmp_path / "figure.png"], FigureOptions())
    draw_generalization(results, [results.folder / "generalization.png"])
    write_claims([results], claims := tmp_path / "claims.json")
    page = report.part([results], {"small": figure}, claims)
    assert "Best in training: " in page
    assert "Rademacher" not in page, "as it is vacuous with six training instances"
    assert 'href="small/generalization.pdf"' in page


def test_no_name_can_overwrite_a_column(tmp_path):
    sweeps = [{**E_P, "step": "exact"}]
    results = invented(tmp_path, lambda _: [10, 20], sweeps=sweeps, step="exact", samples=2)
    tables = [*results.folder.glob("solves/*"), *tmp_path.glob("small/summary.parquet")]
    tables.append(results.folder / "instance_best.parquet")
    columns = {column for path in tables for column in pd.read_parquet(path)}
    assert {"low_exact", "gain", "identity"} < columns
    assert [column for column in columns if column_of(column) == column] == []


def test_the_estimate_and_the_jobs_count_the_values(tmp_path):
    def plan(most):
        return plan_of(tmp_path, samples=2, **over({"cuts.waves": [*range(1, most + 1)]}))

    invented_values(tmp_path, lambda *_: 5, samples=2, **over({"cuts.waves": [1, 2]}))
    more = plan_of(tmp_path, samples=2, node_limit=10**6, **over({"cuts.waves": [*range(1, 6)]}))
    assert "Planned: 6 solves." in plan_lines(more)[0]
    assert "About 1 min of CPU time, going by 2 instances solved here." in plan_lines(more)[1]
    assert job_count(plan(5), slots=8, are_local=True) == 8
    assert most_seconds(more, jobs=1) == 2 * (10 * 10 + 10) + 1000, "and a tree of 1e6 nodes"


def test_ranges_have_clean_decimals():
    def numbers(given):
        return (
            experiment(knapsacks(9, 2), **TILTED, **over({"tilt": given})).sweeps[0].values["tilt"]
        )

    assert numbers({"from": 0, "to": 1, "step": 0.02}) == [n / 50 for n in range(51)]
    assert numbers({"from": -0.3, "to": 0.35, "step": "3e-1"}) == [-0.3, 0, 0.3]
    assert repr(numbers({"from": 1, "to": 5, "step": 2})) == "[1, 3, 5]"
    assert numbers(["1e-3", 2, 0]) == [0, 0.001, 2]


@pytest.mark.parametrize(
    ("numbers", "expected"),
    [
        ([1, 2, 4, 8], True),
        ([-1, 0, 1, 10, 100], True),
        (np.arange(1, 101), False),
        ([0, 0.5, 1], False),
        ([-100, 1, 10, 100], False),
    ],
)
def test_an_axis_is_logarithmic_where_the_values_call_for_it(numbers, expected):
    assert is_logarithmic(numbers) == expected


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (over({"separating/maxroundroot": [1, 2]}), "did you mean 'separating/maxroundsroot'"),
        (over({"cuts.per_nod": [1, 2]}), "did you mean 'cuts.per_node'"),
        (over({"cuts.per_node": [1, 2.5]}), "cuts.per_node: takes whole numbers"),
        (over({"cuts.per_node": [0, 2]}), "cuts.per_node cannot be 0"),
        (over({"depth_limit": [-1, 2]}), "depth_limit cannot be -1"),
        (over({"cuts.per_node": [1, 2]}) | AS_SHIPPED, "per_node and waves do nothing"),
        (over({"separating/maxcuts": [-5, 1]}), "outside the range of separating/maxcuts"),
        (over({"lp/pricing": [1, 2]}), "is no number"),
        (over({"limits/nodes": [1, 2]}), "through node_limit"),
        (over({"cutselection/hybrid/efficacyweight": [0, 1]}), "is the weight of a score"),
        (over({"heuristics/rins/nodesquot": [0, 1]}), "the preset `bare`"),
        (over({"presolving/maxrounds": [0, 1]}), "the preset `bare`"),
        (over({"conflict/maxlploops": [1, 2]}), "the preset `bare`"),
        (over({"separating/gomory/maxrounds": [1, 2]}), "SCIP's own separators are off"),
        (over({"heuristics/dins/minnodes": [1, 2]}) | AS_SHIPPED, "heuristics/dins/freq turns"),
        (over({"nodeselection/dfs/stdpriority": [1, 2]}), "the rule under `nodes`"),
        (over({"branching.max_coefficient": [1, 2]}), "it limits disjunctions"),
        (over({"display/freq": [1, 2]}), "does not steer"),
        (over({"u": [1, 1.0]}), "more than once"),
        (over({"u": []}), "should list 1 to"),
        (over({"u": [True]}), "should be numbers"),
        (over({"u": [float("nan")]}), "should be numbers"),
        (over({"u": {"from": 0, "to": 1}}), "has no `step`"),
        (over({"u": {"from": 0, "to": 1, "step": 0}}), "above 0"),
        (over({"u": {"from": 1, "to": 0, "step": 0.1}}), "above `from`"),
        (over({"u": {"from": 0, "to": 1e300, "step": 1e-300}}), "limit of 10,000 values"),
        (over({"u": [1, 2]}, step=0.1), "`step` is for weights"),
        (over({"u": [1, 2]}, step="exact", cuts=E_P["cuts"]), "also varies u"),
        (over({"u": [1, 2]}) | {"scips_rule": True}, "scips_rule needs one set-up"),
        (over({"cuts.waves": [1, 2]}) | {"solver": "cplex"}, "no values for `cuts.waves`"),
    ],
)
def test_bad_values_are_refused_with_the_config(keys, cause):
    given = {"experiments": [{"name": "mine", "instances": SMALL["instances"], **keys}]}
    with pytest.raises(BranchtuneError, match=rf"^my.yaml: experiments\[mine.*{re.escape(cause)}"):
        parse_config(given, {"experiments": "my.yaml"})


def test_a_parameter_whose_plugin_is_turned_on_is_taken(tmp_path):
    values = {"heuristics/rins/nodesquot": [0, 1], "heuristics/rins/freq": [-1, 1]}
    values |= {"separating/maxroundsroot": [0, 1], "branching/relpscost/maxreliable": [1, 5]}
    assert plan_of(tmp_path, **over(values)).points == 16


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (over({"u": [1, 2]}), "sweeps[s].values: nothing takes 'u'"),
        (TILTED | over({"tilt": 1, "cuts": [1, 2]}), "(mine.py:tilted takes tilt, gap)"),
        (TILTED | over({"gap": [1, 2]}), "sweeps[s]: mine.py:tilted needs its argument 'tilt'"),
        (TILTED | {"sweeps": []}, "mine.py:tilted needs its argument 'tilt'"),
        (TILTED | over({"tilt": [1, 2]}, cuts=["efficacy", "mine.py:plain"]), "nothing takes"),
        ({"arguments": {"u": 1}}, "arguments: nothing takes 'u'"),
        (over({"cuts.waves": [*range(1, 1001)]}) | {"samples": 1001}, "limit of 1,000,000"),
    ],
)
def test_arguments_that_do_not_fit_are_refused_before_any_solve(tmp_path, keys, cause):
    with pytest.raises(BranchtuneError, match=re.escape(cause)):
        plan_of(tmp_path, **keys).validate()


def test_a_cut_is_checked_at_every_value(tmp_path):
    Path("cuts.py").write_text(
        "from branchtune.scores import Cut\n"
        "def few(model, most):\n"
        "    variables = model.getVars(transformed=True)\n"
        "    return [Cut(variables, [1] * len(variables), most)]\n"
    )
    keys = {"cuts": {"candidates": "cuts.py:few"}, "samples": 1, "node_limit": 3}
    solved(tmp_path, **keys, **over({"most": 100}))
    with pytest.raises(BranchtuneError, match=r"at most = 1: .*removes an optimal solution"):
        solved(tmp_path, **keys, **over({"most": [1, 100]}))


def test_the_how_to_goes_from_its_function_to_its_curves(tmp_path):
    Path("mine.py").write_text(blocks("how-to/own-cuts.md", "python")[0])
    given = yaml.safe_load(blocks("how-to/own-cuts.md", "yaml")[0])
    assert parse_config(given).experiments[0].sweeps[0].size == 51
    given["experiments"][0]["sweeps"][0]["values"]["u"]["step"] = 0.5
    [gomory] = parse_config({**given, "samples": 1, "node_limit": 10}).experiments
    results = analysed(make_plan(gomory.model_copy(update={"cost": "root_gap"}), tmp_path))
    assert list(results.runs["u"]) == [0, 0.5, 1, 0.5, 0.5, 0.5, 0.5]
    assert list(results.runs["cuts"] > 0)[:3] == [False, True, True]
    assert [curve.column for curve in curves_of(results)] == ["u", "cuts.per_node"]
    draw_sweep(results, [figure := tmp_path / "gomory.png"], FigureOptions())
    assert figure.stat().st_size > 10_000
