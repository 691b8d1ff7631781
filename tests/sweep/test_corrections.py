"""Each number means what it says, and what a user asks for has an effect or is refused."""

import os
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from every_rule import MINE
from invented import invented
from programs import agrees, experiment, highs, lp, packing_lp, solve, timed
from pyscipopt import Model
from studies import E_P, ROOT, command, generate, plan_of, solved, write_config, write_models

import branchtune
from branchtune import BranchtuneError
from branchtune._experiment.tables import write_models as export_models
from branchtune._models.textbook import SetCover
from branchtune._rules import scorer
from branchtune._rules import solve as solving
from branchtune._rules.cuts import selection
from branchtune._rules.recorder import Recorder
from branchtune._rules.spelling import parse_setup
from branchtune._scip.export import export
from branchtune._study.config import load_config
from branchtune._study.migration import upgrade
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.progress import announce

BARE = {"cuts": {"candidates": "none"}, "scip": {"preset": "bare"}, "baseline_samples": 0}
PACKING = {"family": f"{MINE}:packing", "items": 12}
BY_COST = "[{} * abs(s.variables[0].getObj()) for s in splits]"


@pytest.fixture(autouse=True)
def in_its_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(**files):
    for name, text in files.items():
        (path := Path(name.replace("__", "/") + ".py")).parent.mkdir(exist_ok=True)
        path.write_text(text)


def score(body, head=""):
    return f"{head}\ndef score(model, splits):\n    return {body}\n"


def swept(*scores, **keys):
    sweeps = [{"name": s, "branching": [f"{s}.py:score", "most_fractional"]} for s in scores]
    return {"instances": PACKING, "samples": 1, "step": 0.5, "sweeps": sweeps, **BARE, **keys}


def trees(folder="results", **keys):
    return solved(Path(folder), **keys).runs[["nodes", "lp_iterations"]].to_numpy().tolist()


def of_family(family, index=0, **keys):
    family = family(family="x", **keys)
    return family.problem(index, family.record(0, index))


@pytest.mark.parametrize(
    "sign",
    [
        "__import__('importlib').import_module('lib.helper').SIGN",
        "(__import__('sys').path.append('lib') or __import__('helper')).SIGN",
        "__import__('runpy').run_path('lib/helper.py')['SIGN']",
    ],
)
def test_an_edit_to_whatever_was_loaded_solves_again_and_undoing_it_does_not(sign):
    write(s=score(BY_COST.format(sign)), lib__helper="SIGN = +1")
    first = trees(**(keys := swept("s")))
    assert not plan_of(Path("results"), **keys).pending
    write(lib__helper="SIGN = -1")
    assert "because your code changed" in announce(plan_of(Path("results"), **keys))[1]
    assert first != trees(**keys) == trees("afresh", **keys)
    write(lib__helper="SIGN = +1")
    assert not plan_of(Path("results"), **keys).pending


def test_a_dependency_that_is_written_during_a_solve_stores_nothing():
    Path("w.txt").write_text("1")
    write(s=score(BY_COST.format("open('w.txt', 'w').write('1')")))
    with pytest.raises(BranchtuneError, match=r"w\.txt: changed during the run"):
        trees(**swept("s", depends_on=["w.txt"]))
    assert not list(Path("results").glob("*/shards/*"))


def test_a_model_that_keeps_its_size_and_time_is_noticed_and_not_replayed():
    keys = {"instances": write_models(Path("models"), 1), "samples": None, "step": 1}
    results, model = solved(Path("results"), **keys), Path("models/m0.lp")
    before = model.stat()
    with pytest.raises(BranchtuneError, match="unknown score 'eficacy'"):
        branchtune.replay(results, "m0.lp", {"eficacy": 1, "parallelism": 1})
    model.write_text(model.read_text().replace("Maximize", "Minimize"))
    os.utime(model, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert plan_of(Path("results"), **keys).solving_key != results.manifest["solving_key"]
    with pytest.raises(BranchtuneError, match=r"m0\.lp has changed"):
        branchtune.replay(results, "m0.lp", 1)


def test_two_folders_each_get_their_own_helper():
    text = score(BY_COST.format("helper.SIGN"), "import helper")
    write(v1__s=text, v1__helper="SIGN = 1", v2__s=text, v2__helper="SIGN = -1")
    write(up=score(BY_COST.format(1)), down=score(BY_COST.format(-1)))
    both = trees(**swept("v1/s", "v2/s"))
    assert both == trees("plain", **swept("up", "down"))
    assert both[:3] != both[3:]


def test_functions_of_one_file_share_its_globals():
    family = "\nSEEN = []\ndef make(rng):\n    SEEN.append(1)\n    return packing(rng, 12)"
    write(s=score(BY_COST.format("SEEN[0]"), Path(MINE).read_text() + family))
    assert trees(**swept("s", instances={"family": "s.py:make"}))[0][0] > 1


def test_a_family_draws_alike_wherever_its_file_lies_but_stored_results_keep_their_draws():
    released = shutil.copytree(ROOT / "tests/data/release_48c7268", ".", dirs_exist_ok=True)
    own = load_config([Path(released, "config.yaml")], {}).experiments[-1]
    stored = list(branchtune.Results("results/own").instances["draw"])
    for _ in range(2):  # the second time, this release has written the folder
        generate(plan := SweepPlan(own, Path("results")))
        assert [record["draw"] for record in plan.records.values()] == stored
    shutil.copy("code/mine.py", ".")
    beside = plan_of(Path("new"), instances={"family": "mine.py:packing", "items": 12}, samples=2)
    assert SweepPlan(own, Path("new")).records == beside.records != plan.records


DIVES = """
def gain(model, split):
    model.startDive()
    model.chgVarUbDive(split.variables[0], split.floor)
    model.solveDiveLP()
    value = model.getLPObjVal()
    model.endDive()
    return min(value, 1e4) / 1e4
"""
REMEMBERS = (
    "from collections import Counter\nSEEN = Counter()\nsee = lambda n: SEEN.update([n]) or SEEN[n]"
)


@pytest.mark.parametrize(
    "text",
    [
        score("[gain(model, s) for s in splits]", DIVES),
        score("[see(s.variables[0].name) / 9 for s in splits]", REMEMBERS),
    ],
    ids=["dives", "remembers"],
)
def test_sharing_changes_no_table_and_no_weight_means_no_call(text):
    write(s=text)
    shared = trees(**swept("s", step=0.25, samples=2))
    assert shared == trees("apart", **swept("s", step=0.25, samples=2, reuse=False))
    assert shared[::5] == trees("alone", **swept(samples=2, branching={"score": "most_fractional"}))


def test_settings_with_one_tree_keep_their_own_seconds(monkeypatch):
    ticks = "import time\ndef slow(): time.process_time.ticks += 1; return 1"
    write(s=score("[slow() * abs(s.value - round(s.value)) for s in splits]", ticks))

    def clock():
        return clock.ticks

    clock.ticks = 0
    monkeypatch.setattr("os.times", lambda: os.times_result([0] * 5))
    monkeypatch.setattr("time.process_time", clock)
    results = solved(Path("results"), **swept("s", instances=write_models(Path("models"), 1)))
    assert results.runs["lp_iterations"].nunique() == 1
    assert list(results.timings["seconds"] > 0) == [False, True, True]


def test_repeats_reorder_ties_and_a_score_that_always_ties_is_named():
    write(s=score("[0] * len(splits)"))
    results = solved(Path("results"), **swept("s", repeats=3, samples=3, step=1))
    assert (
        results.runs.query("mu_branching == 1").groupby("instance")["lp_iterations"].nunique() > 1
    ).all()
    assert results.tuned["warnings"] == [
        "s.py:score tied at every decision, so its weight did nothing."
    ]


def test_repeats_that_are_copies_are_no_evidence(tmp_path):
    answer = invented(tmp_path, lambda n: 50 + n + 9 * np.arange(11), samples=8, repeats=3).tuned[
        "answer"
    ]
    assert "is untested, as the repeats cost the same on 8 instances" in " ".join(answer)


@pytest.mark.parametrize("selector", ["scip", "branchtune"])
def test_the_answer_names_a_score_never_asked_and_a_cutoff_without_incumbent(selector):
    sweeps = [
        {"name": "c", "cuts": ["efficacy", "directed_cutoff"], "nodes": ["depth", "best_bound"]}
    ]
    keys = swept(sweeps=sweeps, step=1, cuts={"selector": selector}, node_limit=1)
    keys["scip"] = {
        "preset": "bare",
        "parameters": {"separating/maxroundsroot": 1, "separating/rapidlearning/freq": -1},
    }
    assert "no incumbent on 1 of 1" in solved(Path("a"), **keys).tuned["warnings"][-1]
    keys["scip"]["parameters"] = {"lp/solvefreq": -1}
    assert "The cut rule was never asked" in str(solved(Path("b"), **keys))
    assert not solved(Path("c"), **keys | {"scip": {}, "sweeps": [E_P]}).tuned["warnings"]


def test_branching_priorities_are_obeyed_or_refused():
    ranked = """
def make(rng):
    model = packing(rng, 20, 8)
    for variable in model.getVars():
        model.chgVarBranchPriority(variable, int(variable.name[1:]) > 4)
    return model
"""
    ranks = "len({int(s.variables[0].name[3:]) > 4 for s in splits})"
    write(s=score(f"[s.value / ({ranks} == 1) for s in splits]", Path(MINE).read_text() + ranked))
    keys = swept("s", instances={"family": "s.py:make"})
    assert solved(Path("a"), **keys).manifest["scores_seen"]["asked s.py:score"]
    with pytest.raises(BranchtuneError, match="cannot obey a model's branching priorities"):
        trees(**keys, branching={"candidates": "sums"})


@pytest.mark.parametrize(
    "own", [{"reading/initialconss": False}, {"randomization/randomseedshift": 7}]
)
def test_parameters_for_reading_and_seeds_give_the_tree_of_plain_scip(own):
    Path("m.lp").write_bytes((problem := lp(packing_lp(1, 20, 4))).text)
    (model := Model()).hideOutput()
    model.setParams(own)
    model.readProblem("m.lp")
    model.optimize()
    plain = model.getNLPIterations() + model.getNStrongbranchLPIterations()
    ours, default = (timed(problem, given).lp_iterations for given in (own, {}))
    assert ours == plain != default


def test_a_reading_parameter_is_refused_where_nothing_is_read():
    with pytest.raises(BranchtuneError, match="reading/dynamicrows has no effect"):
        trees(samples=1, scip={"parameters": {"reading/dynamicrows": True}})


def test_global_gomory_cuts_stay_and_keep_the_optimum():
    found = {}
    for scope in ("global", "local"):
        of = experiment(
            cuts={"candidates": "chvatal_gomory", "scope": scope}, scip={"preset": "bare"}
        )
        found[scope] = [solve(of, lp(packing_lp(seed, 14, 2))) for seed in range(6)]
    assert found["global"] != found["local"]
    assert all(agrees(each, highs(packing_lp(n, 14, 2))) for n, each in enumerate(found["global"]))


def test_a_depth_limit_is_refused_where_constraints_branch_by_themselves():
    text = packing_lp(0).replace("End", "SOS\n s1: S2:: x0:1 x1:2 x2:3\nEnd")
    with pytest.raises(BranchtuneError, match="depth_limit cannot hold, as SOS2"):
        solve(experiment(depth_limit=2), lp(text))


def test_cuts_and_the_root_bound_survive_a_restart():
    setups = [parse_setup({"parameters": {"limits/restarts": most}}) for most in (0, -1)]
    restarted = 0
    for problem in (lp(packing_lp(seed, 20, 2)) for seed in range(8)):
        first, whole = (solving.solve(problem, setup) for setup in setups)
        if first.status == "restart_limit" and first.nodes == 1:
            restarted += 1
            assert whole.cuts >= first.cuts > 0
            assert whole.root_bound == pytest.approx(first.root_bound)
    assert restarted


def decisions(of, problem):
    def values(model, decision, candidates):
        return [getattr(candidate, "value", None) for candidate in candidates]

    solve(of, problem, observer=(recorder := Recorder(["cuts", "branching"], values)))
    assert recorder.recorded
    return [(each.notes[each.winners[0]], each.scores) for each in recorder.recorded]


def test_pseudo_costs_never_favour_an_integral_variable():
    of = experiment(**BARE, branching={"candidates": "unfixed_variables", "score": "pseudo_cost"})
    assert all(value % 1 for value, _ in decisions(of, lp(packing_lp(0, 12, 3))))


def test_the_cutoff_product_is_of_the_usual_size_on_covering_rows():
    head, rows = of_family(SetCover, elements=90, sets=80).text.decode().split(" cover30:")
    cuts = {"selector": "branchtune", "score": "directed_cutoff"}
    of = experiment(
        cuts=cuts, cutoff_formula="product", scip={"parameters": {"presolving/maxrounds": 0}}
    )
    seen = decisions(of, lp(f"{head}Lazy Constraints\n cover30:{rows}"))
    assert max(max(scores["directed_cutoff"]) for _, scores in seen) < 1e6


def test_a_row_that_is_offered_twice_is_returned_twice():
    assert selection(["a"], ["a", "b", "a"], 9)["cuts"] == ["a", "a", "b"]


@pytest.mark.slow
def test_one_root_bound_has_one_gap_in_a_study():
    Path("m.lp").write_text(packing_lp(0))
    common = {**BARE, "instances": {"family": "files", "path": "m.lp"}, "node_limit": 1}
    common["branching"] = {"score": "most_fractional"}
    write_config(
        Path(),
        {"name": "a", **common},
        {"name": "b", **common, "node_limit": 9999},
        cost="root_gap",
    )
    command(Path(), "run", "results/a/summary.parquet", "results/b/summary.parquet")
    a, b = (pd.read_parquet(f"results/{name}/summary.parquet")["cost"][0] for name in "ab")
    assert a == b < 10


def test_exports_have_their_own_names_no_temporary_path_and_nothing_lost():
    for seed, name in enumerate(("a/b.lp", "a_b.lp", "c/b.lp")):
        (path := Path("models", name)).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(packing_lp(seed))
    keys = {"instances": {"family": "files", "path": "models/**/*.lp"}, "samples": None}
    export_models(plan_of(Path("results"), **keys), Path("out"))
    names = [re.search("NAME +(.*)", path.read_text())[1] for path in Path("out").iterdir()]
    assert names == ["model"] * 3
    path.write_text("Min\n x\nst\n x >= 2\nBounds\n 5 <= x <= 9\nSemi-Continuous\n x\nEnd\n")
    export_models(plan_of(Path("results"), **keys), Path("more"))
    [kept] = Path("more").glob("*c_b.lp.*")  # SCIP's MPS would lose the semi-continuous bound
    assert branchtune.evaluate([kept])["objective"][0] == 5


@pytest.mark.parametrize("lost", ["start solutions", "promise of an integral objective"])
def test_a_model_is_refused_if_its_text_would_lose_something(lost):
    variable = (model := Model()).addVar(obj=0.3, ub=1)
    if lost == "start solutions":
        model.setSolVal(start := model.createPartialSol(), variable, 1)
        model.addSol(start)
    else:
        model.setObjIntegral()
    with pytest.raises(BranchtuneError, match=lost):
        export(model, "m")


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("dict(enumerate(s.value for s in splits))", "in their order, not {0:"),
        ("set(range(len(splits)))", "in their order"),
        ("[1e300] * len(splits)", r"s\.py:score returned 1e\+300"),
        ("sum(iter(int, 1))", r"s\.py:score had not returned"),
    ],
)
def test_a_score_that_answers_badly_or_never_is_named(monkeypatch, body, cause):
    monkeypatch.setattr(scorer, "GRACE_SECONDS", 0.1)
    write(s=score(body))
    with pytest.raises(BranchtuneError, match=cause):
        trees(**swept("s", time_limit=1))


def test_rounding_noise_is_not_called_random():
    write(
        s=score(
            "[round(s.value, 3) + 1e-13 * random() for s in splits]", "from random import random"
        )
    )
    assert trees(**swept("s"))[2][0] > 1


def test_logical_constraints_are_not_nonlinear():
    a, b, c = (
        (model := Model()).addVar(vtype="B", obj=2),
        model.addVar(vtype="B", obj=3),
        model.addVar(vtype="B", obj=-4),
    )
    model.addConsOr([a, b], c)
    model.writeProblem("m.cip")
    keys = swept(instances={"family": "files", "path": "m.cip"}, branching={"score": "product"})
    assert list(solved(Path("results"), **keys).runs["objective"]) == [-2]


@pytest.mark.slow
def test_awkward_folders_and_a_serif_font(recwarn):
    Path("default").mkdir()
    models = {"name": "m", "instances": write_models(Path("models <old>"), 1), "step": 1}
    models["sweeps"] = [{"name": "s", "cuts": ["efficacy", "parallelism", "integral_support"]}]
    command(write_config(Path(), models, figure={"font": "serif"}), "run", "results/figures/m.png")
    assert "missing from font" not in Path("results/logs/m/plot.log").read_text()


@pytest.mark.parametrize(
    ("change", "reason"),
    [({"cost": "root_gap"}, "allow for restarts"), ({"cost": "lp_iterations"}, None)],
)
def test_only_stored_solves_that_a_correction_affects_are_made_again(change, reason):
    shutil.copytree(ROOT / "tests/data/release_48c7268", ".", dirs_exist_ok=True)
    plan = SweepPlan(load_config([Path("config.yaml")], change).experiments[0], Path("results"))
    plan, said = upgrade(plan)
    assert {task.baseline for task in plan.pending} == ({True} if reason else set())
    assert reason is None or reason in said[0]
