"""A cluster's ordinary conditions, on a mock of SLURM and of a file system without locks."""

import errno
import fcntl
import os
import signal
import subprocess
import time
from contextlib import contextmanager, suppress

import pytest
from studies import BRANCHTUNE, SMALL, TABLE, command, solved, write_config

from branchtune._common.errors import BranchtuneError
from branchtune._study.config import parse_config
from branchtune._study.sbatch import Submissions
from branchtune._study.study import Study
from branchtune._study.terminal import Terminal

LIMIT = "sbatch: error: QOSMaxSubmitJobPerUserLimit"
POLICY = "sbatch: error: Batch job submission failed: Job violates accounting/QOS policy"
ON_SLURM = ["run", TABLE, "--profile", "slurm", "--seconds-between-status-checks", "1"]
ON_SLURM += ["--slurm-init-seconds-before-status-checks", "1"]
PROGRAMS = {
    # It refuses jobs while the file `refusal` exists, and else runs them at once.
    "sbatch": """
        if [ -e "$CLUSTER/refusal" ]; then cat "$CLUSTER/refusal" >&2; exit 1; fi
        for word; do
            case $word in --wrap=*) job=${word#--wrap=};; /dev/stdin) job=$(cat);; esac
        done
        SLURM_JOB_ID=$$ sh -c "$job" >> "$CLUSTER/output" 2>&1 && end=COMPLETED || end=FAILED
        echo "$$|$end" >> "$CLUSTER/jobs"
        echo $$""",
    "sacct": 'case "$*" in *JobIdRaw*) cat "$CLUSTER/jobs";; esac',
    "srun": 'while [[ $1 == -* ]]; do [ "$1" = --cpus-per-task ] && shift; shift; done; exec "$@"',
    "sinfo": r"printf 'PARTITION\nshort*\n'",
    "scontrol": "echo MinJobAge = 30 sec",
    **dict.fromkeys(["sacctmgr", "scancel", "squeue", "sshare"], ""),
}


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    (folder := tmp_path / "cluster").mkdir()
    for name, text in PROGRAMS.items():
        (folder / name).write_text(f"#!/bin/bash\n{text}\n")
        (folder / name).chmod(0o755)
    (folder / "jobs").touch()
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("CLUSTER", str(folder))
    return folder


def wait_until(condition, process):
    while not condition():
        assert process.poll() is None
        time.sleep(0.05)


@pytest.mark.parametrize(
    "refusal",
    [
        f"{LIMIT}\n{POLICY}",
        "sbatch: error: AssocGrpSubmitJobsLimit",
        "sbatch: error: Batch job submission failed: Unable to contact slurm controller",
    ],
)
def test_a_job_waits_until_the_cluster_takes_it(tmp_path, cluster, refusal):
    (tmp_path / "logs").mkdir()
    (cluster / "refusal").write_text(refusal)
    submissions = Submissions(tmp_path)
    submissions.wrap_sbatch()
    (tmp_path / "script").write_text("echo has run")
    with (tmp_path / "script").open() as script:
        sbatch = subprocess.Popen(["sbatch", "/dev/stdin"], stdin=script, stdout=subprocess.PIPE)
    wait_until(submissions.notices, sbatch)
    (cluster / "refusal").unlink()
    job = int(sbatch.communicate()[0])
    assert (cluster / "jobs").read_text() == f"{job}|COMPLETED\n"
    assert (cluster / "output").read_text() == "has run\n"
    assert all(line in submissions.notices()[0] for line in refusal.splitlines())


@contextmanager
def waiting_run(folder, cluster, samples):
    """A run whose terminal has shown that the cluster takes no more of its jobs."""
    (cluster / "refusal").write_text(f"{LIMIT}\n{POLICY}")
    write_config(folder, {**SMALL, "step": 0.5}, samples=samples)
    command(folder, "run", "--cores", 1, "--until", "generate")
    with (terminal := folder / "terminal").open("w") as output:
        run = subprocess.Popen(
            [*BRANCHTUNE, *ON_SLURM], cwd=folder, stdout=output, stderr=output, process_group=0
        )
    try:
        wait_until(lambda: LIMIT in terminal.read_text(), run)
        yield run
    finally:
        with suppress(ProcessLookupError):
            os.killpg(run.pid, signal.SIGKILL)
        run.wait()


@pytest.mark.slow
def test_a_limit_on_submitted_jobs_costs_no_retry(tmp_path, cluster):
    with waiting_run(tmp_path, cluster, samples=1) as run:
        (cluster / "refusal").unlink()
        assert run.wait() == 0, (tmp_path / "terminal").read_text()
    assert (tmp_path / TABLE).exists()
    assert "Trying to restart" not in (tmp_path / "results/logs/snakemake.log").read_text()


@pytest.mark.slow
def test_a_run_that_is_stopped_while_it_waits_submits_nothing_more(tmp_path, cluster):
    with waiting_run(tmp_path, cluster, samples=9) as run:
        run.terminate()
        assert run.wait() == 130
    assert not (cluster / "jobs").read_text()


@pytest.mark.slow
def test_a_refusal_that_will_not_pass_ends_the_run_with_what_sbatch_said(tmp_path, cluster):
    refusal = "sbatch: error: QOSMaxWallDurationPerJobLimit"
    (cluster / "refusal").write_text(f"{refusal}\n{POLICY}")
    output = command(write_config(tmp_path, SMALL, samples=2), *ON_SLURM, succeeds=False)
    assert f"the cluster refused a job. {refusal} {POLICY}" in output


@pytest.fixture(params=[errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP], ids=errno.errorcode.get)
def without_locks(request, monkeypatch):
    def flock(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)


def study_in(folder):
    keys = {"experiments": [SMALL]}
    return Study(parse_config(keys, dict.fromkeys(keys, "options")), Terminal(), folder)


def test_a_second_run_is_refused_until_the_first_has_ended(tmp_path):
    first = study_in(tmp_path)
    first.lock()
    with pytest.raises(BranchtuneError, match=f"still alive.*process {os.getpid()} on"):
        study_in(tmp_path).lock()
    del first
    study_in(tmp_path).lock()


def test_without_locks_a_run_that_never_ended_blocks_no_other(tmp_path, without_locks, capsys):
    studies = [study_in(tmp_path), study_in(tmp_path)]
    for study in [*studies, *studies]:
        study.lock()
    assert capsys.readouterr().err.count("a second run would go unnoticed") == 2


@pytest.mark.usefixtures("in_its_own_folder")
def test_without_locks_the_optimum_for_a_users_cuts_is_found(tmp_path, without_locks):
    (tmp_path / "mine.py").write_text("def nothing(model):\n    return []\n")
    keys = {
        "cuts": {"candidates": "mine.py:nothing"},
        "sweeps": [{"name": "w", "cuts": ["efficacy", "parallelism"]}],
    }
    results = solved(tmp_path, samples=1, baseline_samples=0, step=0.5, **keys)
    assert len(results.runs)
    assert list(results.folder.glob("optima/*.json"))
