"""The workflow, as a user runs it."""

import math
import re
import shutil
import sys

import pytest
import yaml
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
    solve_tasks,
    solved,
    write_config,
    write_models,
)

import branchtune
from branchtune._common.job import SPENT
from branchtune._study.config import load_config, make_plan
from branchtune._study.terminal import Progress
from branchtune._sweep.estimate import estimate

SNAKEMAKE = [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile"]


@pytest.mark.slow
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
    log, other = (path.read_text() for path in folder.glob("results/logs/small/solve-?-of-2.log"))
    assert (log + other).count("solving instance 3\n") == 1
    assert float(log.partition(SPENT)[2]) > 0
    assert_same_tables(folder / "results/small", solved(tmp_path, **small, samples=4).folder)

    again = command(folder, "run")
    assert re.search(
        r"All are solved already.*small: Best in .*Mean nodes over .*E_P  ", again, re.S
    )
    assert "small: Keep" not in again
    assert "Nothing to be done" in (folder / "results/logs/snakemake.log").read_text()

    command(folder, "--report", "report.html", program=SNAKEMAKE)
    assert "its average cost against the weights" in (folder / "report.html").read_text()


@pytest.mark.slow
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


@pytest.mark.slow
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
        "1e3",
        "--preset",
        "bare",
    )
    assert (tmp_path / "config.yaml").read_text() == "# mine\n"
    assert re.search(r"24 solves, and 12 solves with SCIP's.*notes.txt.*too few", output, re.S)
    assert re.search(r"counts nodes.*counts seconds.*CPU seconds", output, re.S)
    assert len(output.splitlines()) < 30
    results = branchtune.load_results(tmp_path / "results")["my_models_1"]
    assert (len(results.runs), len(results.baseline)) == (24, 6)
    assert "<b>{é} $x.LP" in set(results.runs["instance"])
    assert "<b>" not in (tmp_path / "results/report.html").read_text()
    assert "solved already" in command(tmp_path, "run", "--configfile", "tune.yaml")

    write_models(tmp_path / "south" / models.name, 2)
    refusal = command(tmp_path, "tune", f"south/{models.name}", succeeds=False)
    assert re.search(r"holds the answer for 'my .* with --name", refusal)
    assert len(branchtune.Results(results.folder).runs) == 24


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "--config", "samples=-1"], "samples: should be greater"),
        (["run", "--configfile", "broken.yaml"], "broken.yaml: line 1: broken YAML"),
        (["tune", "nowhere"], "'nowhere' matches no model file"),
        (["tune", "."], "empty.mps: the file is empty"),
        (["tune", ".", "--step", "1e-12"], "step: 1e-12"),
        (["tune", ".", "--budget", "soon"], "budget: should be a time"),
        (["tune", ".", "--budget", "1m", "--step", "1"], "--step belongs to the sweep"),
        (["tune", ".", "--budget", "1m", "--settings", "broken.yaml"], "broken.yaml: line 1"),
        (["run", "--no-such-option"], "unrecognized arguments"),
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


@pytest.mark.parametrize("where", [["--cores", 2], ["--profile", "slurm"]], ids=str)
def test_the_papers_scale_has_a_job_for_each_core_or_many_on_a_cluster(tmp_path, where):
    experiments = load_config([ROOT / "config.yaml"], {"samples": 1000}).experiments
    plans = [make_plan(each, tmp_path / "results") for each in experiments]
    seconds = [estimate(plan).seconds(plan.tasks) for plan in plans]
    on_a_cluster = sum(min(math.ceil(each / 900), 250) for each in seconds)
    jobs = 8 if "--cores" in where else on_a_cluster
    output = command(tmp_path, "run", "-n", "--show-snakemake", *where, "--config", "samples=1000")
    assert int(re.search(r"^solve +(\d+)", output, re.M)[1]) == jobs
    assert not (tmp_path / "results").exists()


def test_a_dry_run_is_short_and_writes_nothing(tmp_path):
    solved(write_config(tmp_path, SMALL, samples=3) / "results", samples=2)

    def state():
        return {path: path.stat().st_mtime_ns for path in (tmp_path / "results").rglob("*")}

    before, output = state(), command(tmp_path, "run", "-n")
    assert "2 solved already. Planned: 11 grid points" in output
    assert len(output.splitlines()) < 5
    assert state() == before


def test_progress_counts_instances_and_names_the_last(tmp_path):
    plan = plan_of(tmp_path, instances=knapsacks(6, 1), samples=4, baseline_samples=0)
    progress = Progress([plan])
    assert progress.status(1) == (0, "0 of 4 instances solved", [])
    solve_tasks(plan, plan.tasks[:1])
    assert progress.status(600) == (0.25, "1 of 4 instances solved, about 30 min left", [])
    solve_tasks(plan, plan.tasks[:3])
    assert progress.status(700)[1] == "3 of 4 instances solved, waiting for instance 3 of small"


@pytest.mark.slow
def test_as_a_module_of_a_workflow_with_its_own_config(tmp_path):
    own = {"genome": "hg38", "branchtune": {"samples": 2, "experiments": [SMALL]}}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(own))
    (tmp_path / "Snakefile").write_text(
        f"""
configfile: "config.yaml"

module branchtune:
    snakefile: {str(ROOT / "Snakefile")!r}
    config: config["branchtune"]
    prefix: "tuning"

use rule * from branchtune as branchtune_*
"""
    )
    command(tmp_path, "--cores", 2, program=SNAKEMAKE[:3])
    assert (tmp_path / "tuning/results/report.html").exists()
    assert_same_tables(
        tmp_path / "tuning/results/small", solved(tmp_path / "own", samples=2).folder
    )


def without(module, *statements):
    script = ";".join([f"import sys; sys.modules[{module!r}] = None", *statements])
    return [sys.executable, "-c", script]


def test_with_only_snakemake_the_message_says_what_to_do(tmp_path):
    program = without("pyscipopt", "from snakemake.cli import main", "main()")
    output = command(tmp_path, "-s", ROOT / "Snakefile", "-c2", program=program, succeeds=False)
    assert re.search(r"make figures.*environment\.yaml", output, re.S)
    assert len(output.splitlines()) < 5


def test_without_fcntl_and_fork_only_studies_are_refused(tmp_path):
    write_models(tmp_path, 1)
    results = ROOT / "tests/data/results_v1/models"
    program = without(
        "fcntl",
        "import branchtune as b, branchtune._cli",
        f"assert b.attach(b.read_model('m0.lp'), {str(results)!r}, force=True)",
        f"assert len(b.load_results({str(results)!r})['models'].runs)",
        "import branchtune._study.study, os; del os.fork",
        "sys.exit(b._cli.main())",
    )
    assert "Samples" in command(tmp_path, "bound", "--variables=9", "--error=1e3", program=program)
    [refusal] = command(
        write_config(tmp_path, SMALL), "run", program=program, succeeds=False
    ).splitlines()
    assert "needs Linux" in refusal


def test_another_scip_in_the_jobs_is_named_before_any_solve(tmp_path):
    patch = "import branchtune._experiment.config as c; c.scip_version = lambda: 'SCIP 9'"
    program = without("nothing", patch, "from branchtune._cli import main", "sys.exit(main())")
    output = command(write_config(tmp_path, SMALL), "run", program=program, succeeds=False)
    assert "planned with SCIP 9, but this job's environment has SCIP 1" in output
    assert not shards(tmp_path)


@pytest.mark.slow
def test_experiments_are_solved_in_order_so_that_the_first_figure_comes_soon(tmp_path):
    write_config(tmp_path, SMALL, {**SMALL, "name": "other"}, samples=4)
    # Otherwise the experiment whose instances happen to be ready first gets the free core.
    command(tmp_path, "run", "--cores", 2, "--until", "generate")
    output = command(tmp_path, "run", "--cores", 2, "--show-snakemake", "--until", "solve")
    assert re.findall(r"wildcards: experiment=(\w+), job=", output)[:2] == ["small", "small"]


def test_solving_imports_no_plotting_library():
    script = "import sys, branchtune._common.job, branchtune._sweep.solve; print(*sys.modules)"
    modules = set(command(ROOT, "-c", script, program=[sys.executable]).split())
    assert "pyscipopt" in modules
    assert not modules & {"matplotlib", "pandas", "scipy", "seaborn"}
