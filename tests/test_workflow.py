"""The workflow, as a user runs it."""

import re
import shutil
import sys

import pytest
from programs import knapsacks
from studies import (
    E_P,
    ROOT,
    SMALL,
    TABLE,
    assert_same_tables,
    command,
    plan_of,
    shards,
    solved,
    write_config,
    write_models,
)

import branchtune
from branchtune._run.progress import Progress
from branchtune._solving.sweep import solve_tasks

SNAKEMAKE = [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile"]


def test_a_small_study_from_end_to_end(tmp_path):
    joint = {**E_P, "name": "$joint_{x}$", "nodes": ["depth", "best_bound"], "step": 0.5}
    small = {**SMALL, "sweeps": [E_P, joint, {**E_P, "name": "all", "step": "exact"}]}
    sizes = {"name": "sizes", "instances": {"family": "jeroslow", "variables": [3, 5]}}
    comparison = {"name": "both", "experiments": ["small", "sizes"]}
    folder = write_config(
        tmp_path / "a b {c} $d é", small, sizes, samples=4, comparisons=[comparison]
    )
    output = command(folder, "--cores", 2, program=SNAKEMAKE)
    assert "Report: results/report.html" in output
    for name in ("small", "sizes", "both"):
        assert (folder / f"results/figures/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (folder / f"results/figures/{name}.png").read_bytes().startswith(b"\x89PNG")
    assert "solving instance 3" in (folder / "results/logs/small/solve-1.log").read_text()
    assert_same_tables(folder / "results/small", solved(tmp_path, **small, samples=4).folder)

    again = command(folder, "run")
    assert "Nothing to be done" in again
    assert "small: Keep SCIP's defaults" in again


def test_finished_work_is_never_repeated_and_never_mixed(tmp_path):
    first = write_config(tmp_path / "first", SMALL, samples=2)
    command(first, "run", "--cores", 1, TABLE)
    before = shards(first)

    moved = write_config(tmp_path / "moved", SMALL, {**SMALL, "name": "other"}, samples=3)
    (first / "results").rename(moved / "results")  # without Snakemake's own records
    command(moved, "run", TABLE)
    assert before.items() < shards(moved).items()
    assert len(shards(moved)) == len(before) + 1
    assert_same_tables(moved / "results/small", solved(tmp_path / "3", samples=3).folder)

    shutil.rmtree(moved / ".snakemake")
    command(moved, "run", TABLE, "--config", "seed=1", "samples=2")
    assert_same_tables(moved / "results/small", solved(tmp_path / "1", samples=2, seed=1).folder)


def test_tune_from_a_folder_to_an_answer(tmp_path):
    models = tmp_path / "my $models {1}"
    write_models(models, 3)
    (models / "m0.lp").rename(models / "<b>{é} $x.LP")
    (models / "notes.txt").touch()
    (tmp_path / "config.yaml").write_text("# mine\n")
    output = command(
        tmp_path,
        "tune",
        models.name,
        "--step",
        1,
        "--repeats",
        2,
        "--node-limit",
        1,
        "--preset",
        "bare",
    )
    assert (tmp_path / "config.yaml").read_text() == "# mine\n"
    assert re.search(r"24 solves, and 6 solves by untouched.*notes.txt.*too few", output, re.S)
    results = branchtune.load_results(tmp_path / "results")["my_models_1"]
    assert (len(results.runs), len(results.baseline)) == (24, 6)
    assert "<b>{é} $x.LP" in set(results.runs["instance"])
    assert "<b>" not in (tmp_path / "results/report.html").read_text()
    assert "Nothing to be done" in command(tmp_path, "run", "--configfile", "tune.yaml")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "--config", "samples=-1"], "samples: should be greater"),
        (["run", "--configfile", "broken.yaml"], "broken.yaml: line 1: broken YAML"),
        (["tune", "nowhere"], "'nowhere' matches no MPS or LP file"),
        (["tune", "."], "empty.mps: the file is empty"),
        (["tune", ".", "--step", "1e-12"], "step: 1e-12"),
    ],
    ids=str,
)
def test_a_mistake_stops_the_run_with_one_line(tmp_path, arguments, message):
    (tmp_path / "broken.yaml").write_text("samples: {")
    (tmp_path / "empty.mps").touch()
    output = command(tmp_path, *arguments, succeeds=False)
    assert message in output.splitlines()[-1]
    assert len(output.splitlines()) <= 2
    assert not (tmp_path / "results").exists()


def test_the_papers_scale_plans_hundreds_of_jobs(tmp_path):
    output = command(tmp_path, "run", "--dry-run", "--config", "samples=1000")
    assert 100 <= int(re.search(r"^total +(\d+)", output, re.M)[1]) < 1000
    assert not (tmp_path / "results").exists()


def test_progress_says_how_far_and_how_long(tmp_path):
    plan = plan_of(tmp_path, instances=knapsacks(6, 1), samples=4, baseline_samples=0)
    progress = Progress([plan])
    assert progress.line(1) == "Progress: 0 of 4 tasks solved"
    solve_tasks(plan.experiment, plan.tasks[:1], plan.folder)
    assert progress.line(600) == "Progress: 1 of 4 tasks solved, about 30 min left"


def test_experiments_take_turns(tmp_path):
    write_config(tmp_path, SMALL, {**SMALL, "name": "other"}, samples=4)
    output = command(tmp_path, "run", "--cores", 1, "--until", "solve")
    assert re.findall(r"wildcards: experiment=\w+, job=(\d)", output) == ["0", "0", "1", "1"]


def test_solving_imports_no_plotting_library():
    script = "import sys, branchtune._run.job, branchtune._solving.sweep; print(*sys.modules)"
    modules = set(command(ROOT, "-c", script, program=[sys.executable]).split())
    assert "pyscipopt" in modules
    assert not modules & {"matplotlib", "pandas", "pyarrow", "scipy", "seaborn"}
