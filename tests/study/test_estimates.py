"""A dry run says what a sweep will cost, and jobs on a cluster are sized by that."""

import sys

import pytest
from studies import ROOT, SMALL, command, plan_of, write_config

from branchtune._rules.outcome import Outcome
from branchtune._study.config import load_config, make_plan
from branchtune._study.study import plan_lines
from branchtune._sweep.estimate import estimate
from branchtune._sweep.jobs import job_count, most_seconds
from branchtune._sweep.shards import Shard, write_shard


def store(plan, seconds):
    """Stores the plan's first grids, as if they had taken these seconds."""
    grids = [task for task in plan.tasks if not task.baseline]
    for task, took in zip(grids, seconds, strict=False):
        outcome = Outcome("optimal", nodes=1, lp_iterations=1, objective=0)
        write_shard(plan.folder, task, Shard([outcome], [0] * plan.points, [], 1, took))


def test_a_trial_gives_the_estimate_and_the_jobs_of_the_full_run(tmp_path):
    assert "CPU time" not in " ".join(plan_lines(plan_of(tmp_path, samples=1002)))
    store(plan_of(tmp_path, samples=2), [20, 160])
    full = plan_of(tmp_path, samples=1002)
    assert "About 25 h of CPU time, going by 2 instances solved here." in plan_lines(full)[1]
    jobs = job_count(full, slots=100, are_local=False)
    assert jobs == 101, "of a quarter of an hour each"
    assert most_seconds(full, jobs) == pytest.approx(2 * 1002 * 90 / 101 + 160)
    assert "CPU time" not in " ".join(plan_lines(plan_of(tmp_path, samples=1002, node_limit=51)))


@pytest.mark.parametrize(
    ("keys", "figures"), [({}, 4), ({"quick": False}, 4), ({"solver": "cplex"}, 3)], ids=str
)
def test_the_papers_figures_need_no_trial(tmp_path, keys, figures):
    for experiment in load_config([ROOT / "config.yaml"], keys).experiments[:figures]:
        assert "going by our own measurements." in plan_lines(make_plan(experiment, tmp_path))[1]


def test_the_first_run_goes_by_its_own_few_instances(tmp_path):
    def expected(**keys):
        plan = make_plan(load_config([ROOT / "config.yaml"], keys).experiments[0], tmp_path)
        return estimate(plan).seconds(plan.tasks)

    assert expected() < expected(seed=1), "the first four are easier than the mean"


@pytest.mark.slow
def test_one_experiment_by_its_name(tmp_path):
    write_config(tmp_path, SMALL, {**SMALL, "name": "unasked"}, samples=2)
    store(plan_of(tmp_path / "results", samples=1), [30])
    by_name = command(tmp_path, "run", "small", "--dry-run", "--show-snakemake")
    assert "results/figures/small.pdf" in by_name
    snakemake = [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile"]
    by_file = command(tmp_path, "results/figures/small.pdf", "--dry-run", program=snakemake)
    for output in (by_name, by_file):
        assert "About 30 s of CPU time" in output
        assert "unasked" not in output
    assert "did you mean 'small'" in command(tmp_path, "run", "smal", succeeds=False)
