"""`make test-slurm` starts the cluster that this runs on."""

import re
import subprocess
import time

import pytest
from programs import knapsacks
from studies import (
    BRANCHTUNE,
    ROOT,
    SMALL,
    assert_same_tables,
    shards,
    solved,
    write_config,
    write_models,
)

import branchtune
from branchtune import Results

STUDY = {**SMALL, "instances": knapsacks(100, 10, "reverse_chvatal"), "samples": 9}
NO_ACCOUNTING = ["--slurm-status-command", "squeue"]
IMPATIENT = [
    "--slurm-init-seconds-before-status-checks",
    "2",
    "--seconds-between-status-checks",
    "2",
]


def squeue(*options):
    return subprocess.check_output(["squeue", "--noheader", *options], text=True).split()


pytestmark = [pytest.mark.slurm, pytest.mark.timeout(1200)]


def test_a_study_survives_a_cancelled_job(tmp_path):
    folder = write_config(tmp_path / "cluster", STUDY)
    (folder / "config.yaml").rename(folder / "my study.yaml")  # the jobs have to find it too
    with (tmp_path / "output").open("w") as output:
        arguments = ["run", "--profile", "slurm", *NO_ACCOUNTING, *IMPATIENT]
        arguments += ["--configfile", "my study.yaml"]
        run = subprocess.Popen([*BRANCHTUNE, *arguments], cwd=folder, stdout=output, stderr=output)
    deadline = time.monotonic() + 300
    while not shards(folder):
        assert run.poll() is None, (tmp_path / "output").read_text()
        assert time.monotonic() < deadline
        time.sleep(0.05)
    cancelled = squeue("--states=RUNNING", "--format=%i")[0]
    subprocess.run(["scancel", cancelled], check=True)
    finished = shards(folder)

    assert run.wait(900) == 0, (tmp_path / "output").read_text()
    log = (folder / "results/logs/snakemake.log").read_text()
    assert re.search(rf"{cancelled}.*CANCELLED", log)
    assert squeue("--states=COMPLETED", "--format=%m").count("4000M") == 1, "one retry, with more"
    assert finished.items() <= shards(folder).items()
    assert (folder / "results/report.html").exists()
    assert_same_tables(folder / "results/small", solved(tmp_path, **STUDY).folder)


def test_a_race_whose_jobs_plan_nothing_themselves(tmp_path):
    models = write_models(tmp_path / "models", 10)
    (tmp_path / "mine.py").write_text("from branchtune import read_model as build\n")
    race = {"name": "race", "instances": {**models, "build": "mine.py"}, "goal": "gap=30%"}
    write_config(tmp_path, race, budget="10s", workers=2)
    with (tmp_path / "output").open("w") as output:
        arguments = ["run", "--profile", "slurm", *NO_ACCOUNTING, *IMPATIENT]
        run = subprocess.Popen(
            [*BRANCHTUNE, *arguments], cwd=tmp_path, stdout=output, stderr=output
        )
    while not (tmp_path / "results/race/survey.json").exists():
        assert run.poll() is None, (tmp_path / "output").read_text()
        time.sleep(0.05)
    # A job that read the config or checked the folder again would fail on these.
    (tmp_path / "models" / "late.lp").write_text("broken")
    (tmp_path / "config.yaml").write_text("broken: {")
    assert run.wait(900) == 0, (tmp_path / "output").read_text()
    trials = Results(tmp_path / "results/race").trials
    assert set(trials["worker"]) == {0, 1}
    assert {"probe", "explore"} <= set(trials["stage"])
    assert "gap_limit" in set(trials["status"])
    assert trials["cpu_seconds"].sum() < 11
    assert (tmp_path / "results/report.html").exists()


def test_a_comparison_from_python_with_a_goal_and_a_builder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_models(tmp_path / "models", 3)
    (tmp_path / "mine.py").write_text("from branchtune import read_model as build\n")
    (profile := tmp_path / "cluster").mkdir()
    (profile / "config.yaml").write_text(
        (ROOT / "profiles/slurm/config.yaml").read_text()
        + "slurm-init-seconds-before-status-checks: 2\nseconds-between-status-checks: 2\n"
    )
    keys = {"profile": profile, "jobs": 2, "slurm_status_command": "squeue", "goal": "gap=30%"}
    results = branchtune.compare("models", "default", {"lp/scaling": 0}, build="mine.py", **keys)
    assert list(results.compared["finished"]) == [12, 12]
    assert set(results.trials["worker"]) == {0, 1}
    assert "SLURM jobid" in (tmp_path / "results/logs/snakemake.log").read_text()
