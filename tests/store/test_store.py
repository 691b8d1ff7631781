import json
import shutil
import subprocess
import sys
from collections import defaultdict

import pandas as pd
import pytest
from programs import drawn, experiment, knapsacks, packing_lp, solve
from pyscipopt import Model
from studies import E_P, ROOT, SMALL, plan_of, solved, write_models

import branchtune
from branchtune._experiment.plan import is_current
from branchtune._sharing import Chooser
from branchtune._sweep import shards, tables
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.progress import announce

VERSION_1 = ROOT / "tests" / "data" / "results_v1"


def test_rows_hold_the_plain_solves(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "ROWS_AT_ONCE", 30)
    sweep = {"name": "s", "cuts": ["parallelism", "efficacy"], "nodes": ["depth", "best_bound"]}
    keys = {"samples": 3, "repeats": 2, "step": 0.5, "sweeps": [sweep, E_P]}
    results, of = solved(tmp_path, **keys), experiment(**{**SMALL, **keys})
    assert len(results.runs) == results.manifest["grid_points"] == 3 * 2 * 12
    assert results.runs["mu_branching"].isna().all()
    assert results.runs.query("repeat == 0")["nodes"].nunique() > 1
    for row in results.runs.query("repeat == 0").itertuples():
        mixes = {"cuts": {"efficacy": row.weight_efficacy, "parallelism": row.weight_parallelism}}
        if row.sweep == "s":
            mixes["nodes"] = {"depth": row.mu_nodes, "best_bound": 1 - row.mu_nodes}
        plain = experiment(SMALL["instances"], **{d: {"score": mix} for d, mix in mixes.items()})
        expected = solve(of, drawn(of, row.instance), Chooser(plain.setup.setting()))
        assert expected.verified
        for column in (
            "nodes",
            "lp_iterations",
            "status",
            "objective",
            "bound",
            "root_bound",
            "cuts",
        ):
            assert getattr(row, column) == getattr(expected, column)


def test_reuse_and_exact_give_the_table_of_plain_solves(tmp_path):
    ways = [{"reuse": False}, {}, {"step": "exact"}]
    plain, *others = (
        solved(tmp_path / str(n), **{"samples": 2, "step": 0.01, **way})
        for n, way in enumerate(ways)
    )
    assert plain.manifest["solves"] == plain.manifest["grid_points"] == 202
    for results in others:
        pd.testing.assert_frame_equal(results.runs, plain.runs)
        assert results.manifest["solves"] * 6 <= 202


@pytest.mark.parametrize(
    ("change", "grids", "baselines"),
    [
        ({"samples": 4}, 2, 0),
        ({"cost": "lp_iterations", "confidence": 0.9}, 0, 0),
        ({"repeats": 2}, 2, 1),
        ({"seed": 1}, 2, 1),
        ({"node_limit": 51}, 0, 0),
        ({"time_limit": 9}, 0, 0),
        ({"depth_limit": 9}, 2, 0),
        ({"step": 0.5}, 2, 0),
        ({"scip": {"parameters": {"lp/scaling": 0}}}, 2, 0),
        ({"instances": knapsacks(21, 3, "reverse_chvatal")}, 2, 1),
    ],
    ids=str,
)
def test_only_what_a_change_affects_is_pending(tmp_path, change, grids, baselines):
    solved(tmp_path, samples=2)
    as_jobs_get_it = plan_of(tmp_path, samples=2).experiment.model_dump_json()
    assert is_current(SweepPlan(SweepExperiment.model_validate_json(as_jobs_get_it), tmp_path))
    plan = plan_of(tmp_path, **{"samples": 2, **change})
    assert sorted(task.baseline for task in plan.pending) == [False] * grids + [True] * baselines
    assert not is_current(plan)


def test_another_scip_solves_everything_again(tmp_path, monkeypatch):
    solved(tmp_path, samples=2)
    monkeypatch.setattr("branchtune._experiment.config.scip_version", lambda: "SCIP 99")
    assert len(plan_of(tmp_path, samples=2).pending) == 3
    assert announce(plan_of(tmp_path, samples=2))[1].endswith("and is SCIP 99.")


def test_an_edit_to_the_code_keeps_the_solves_and_redoes_the_tables(tmp_path):
    solved(tmp_path, samples=2)
    shutil.copytree(ROOT / "src" / "branchtune", tmp_path / "branchtune")
    for path in (tmp_path / "branchtune").rglob("*.py"):
        path.write_text(path.read_text() + "# Edited.\n")
    script = (
        f"import sys; sys.path.append({str(ROOT / 'tests')!r}); from studies import *;"
        "from branchtune._experiment.plan import is_current;"
        "plan = plan_of(Path(), samples=2); print(len(plan.pending), is_current(plan))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path) == b"0 False\n"


def test_a_raised_solving_version_solves_everything_again(tmp_path, monkeypatch):
    solved(tmp_path, samples=2)
    monkeypatch.setattr("branchtune._store.keys.SOLVING_VERSIONS", defaultdict(lambda: "new"))
    assert len(plan_of(tmp_path, samples=2).pending) == 3
    assert "builds other trees" in announce(plan_of(tmp_path, samples=2))[1]


def test_models_count_by_their_content(tmp_path):
    keys = {"instances": write_models(tmp_path / "models", 2), "samples": None, "step": 1}
    keys["baseline_samples"] = None
    solved(tmp_path, **keys)
    (tmp_path / "models" / "m0.lp").touch()
    (tmp_path / "models" / "m1.lp").write_text(packing_lp(8))
    (tmp_path / "models" / "a.lp").write_text(packing_lp(9))
    assert {task.instance for task in plan_of(tmp_path, **keys).pending} == {"a.lp", "m1.lp"}


def test_any_damage_to_a_shard_is_noticed(tmp_path):
    solved(tmp_path, samples=2)
    plan = plan_of(tmp_path, samples=2)
    path, other = (shards.shard_path(plan.folder, task.keys[0]) for task in plan.tasks[:2])
    whole = path.read_bytes()
    flipped = whole[:40] + bytes([whole[40] ^ 1]) + whole[41:]
    for damaged in (b"", whole[:-1], whole[:30], flipped, b"text", other.read_bytes()):
        path.write_bytes(damaged)
        assert plan_of(tmp_path, samples=2).pending == {plan.tasks[0]}
    assert "1 instance again, because what was stored" in announce(plan_of(tmp_path, samples=3))[1]


def test_a_runaway_exact_sweep_names_the_instance_and_stores_nothing(tmp_path):
    with pytest.raises(branchtune.BranchtuneError, match=r"instance 0: .*raise max_pieces"):
        solved(tmp_path, samples=1, step="exact", max_pieces=1)
    assert not list(tmp_path.rglob("*.gz"))


def test_a_timed_out_solve_is_marked(tmp_path):
    results = solved(tmp_path, samples=2, time_limit=1e-9)
    assert set(results.runs["status"]) == {"time_limit"}
    assert not results.runs["reproducible"].any()
    assert set(results.summary["cost"]) == {SMALL["node_limit"]}


@pytest.mark.slow
def test_memory_stays_flat_over_20000_solves():
    script = """
import psutil
from programs import *
of = experiment(knapsacks(5, 2), branching={"score": "most_fractional"})
problem = drawn(of, 0)
for count in range(20001):
    outcome = solve(of, problem)
    if count in (2000, 20000):
        print(outcome.lp_iterations, psutil.Process().memory_info().rss)
"""
    output = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT / "tests")
    iterations, early, _, late = map(int, output.split())
    assert iterations > 0
    assert late - early < 4 * 2**20


def test_version_1_results_open_whole():
    loaded = branchtune.load_results(VERSION_1)
    assert list(loaded) == ["knapsacks", "models"]
    for results in loaded.values():
        assert results.manifest["format_version"] == 1
        assert len(results.runs) == results.manifest["grid_points"]
        assert len(results.baseline) == len(results.instances) == 2
        for name in ("instances", "runs", "baseline", "summary", "generalization"):
            stored = pd.read_parquet(results.folder / f"{name}.parquet")
            pd.testing.assert_frame_equal(getattr(results, name)[stored.columns], stored)
        assert results.tuned["verdict"] == "too_few_samples"
    assert loaded["knapsacks"].pieces["high"].max() == 1
    assert loaded["models"].pieces is None
    assert branchtune.attach(Model(), VERSION_1 / "models", force=True)


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "small").mkdir()
    (tmp_path / "small" / "manifest.json").write_text(json.dumps({"format_version": 3}))
    for attempt in (lambda: branchtune.load_results(tmp_path), plan_of(tmp_path).validate):
        with pytest.raises(branchtune.BranchtuneError, match=r"format version 3.*upgrade"):
            attempt()


def test_the_docs_name_every_column():
    page = (ROOT / "docs" / "reference" / "outputs.md").read_text()
    columns = {name for path in VERSION_1.glob("*/*.parquet") for name in pd.read_parquet(path)}
    assert {c for c in columns if f"`{c}`" not in page and not c.startswith("weight_")} == set()
