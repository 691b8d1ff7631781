"""Real faults in real runs. Afterwards the same command has to give the undisturbed tables."""

import os
import re
import resource
import signal
import subprocess
import time
from contextlib import contextmanager, suppress

import psutil
import pytest
from programs import knapsacks
from studies import (
    BRANCHTUNE,
    SMALL,
    TABLE,
    assert_same_tables,
    command,
    shards,
    solved,
    write_config,
)

pytestmark = pytest.mark.slow

SOLVE_LOGS = "results/logs/*/solve-*.log"
SLOW = {
    **SMALL,
    "instances": knapsacks(60, 6, "reverse_chvatal"),
    "samples": 9,
    "baseline_samples": 0,
}


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return solved(tmp_path_factory.mktemp("undisturbed"), **SLOW).folder


@contextmanager
def midway(folder, on_ctrl_c=signal.SIG_DFL):
    """A run in a process group of its own, frozen while it solves the second instance of a job."""
    write_config(folder, SLOW)
    run = subprocess.Popen(
        [*BRANCHTUNE, "run", "--cores", "1", TABLE],
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        process_group=0,
        preexec_fn=lambda: signal.signal(signal.SIGINT, on_ctrl_c),
    )
    try:
        deadline = time.monotonic() + 120
        while not any(log.read_text().count("solving") > 1 for log in folder.glob(SOLVE_LOGS)):
            assert run.poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.005)
        os.killpg(run.pid, signal.SIGSTOP)
        yield run
    finally:
        with suppress(ProcessLookupError):
            os.killpg(run.pid, signal.SIGKILL)
        run.wait()


def job_of(run):
    """The job's own process, and none of its copies."""
    family = psutil.Process(run.pid).children(recursive=True)
    return next(p for p in family if len(words := p.cmdline()) == 2 and "solve.py" in words[1])


def failure_of(run):
    os.killpg(run.pid, signal.SIGCONT)
    output, _ = run.communicate(timeout=60)
    assert run.returncode != 0, output
    return output


def assert_resumes(folder, undisturbed):
    finished = shards(folder)
    assert 0 < len(finished) < SLOW["samples"]
    command(folder, "run", TABLE)
    assert finished.items() <= shards(folder).items()
    assert_same_tables(folder / "results/small", undisturbed)


@pytest.mark.parametrize("fault", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=repr)
def test_a_signal_to_the_whole_group(tmp_path, undisturbed, fault):
    with midway(tmp_path) as run:
        if fault == signal.SIGKILL:
            refusal = command(tmp_path, "run", succeeds=False)
            assert re.search(rf"another run is still alive.*process {run.pid} on", refusal)
            assert TABLE in command(tmp_path, "run", "--summary")
        os.killpg(run.pid, fault)
        output = failure_of(run)
    assert "crashed" not in output or fault == signal.SIGKILL
    assert ("Interrupted" in output) == (fault != signal.SIGKILL)
    assert_resumes(tmp_path, undisturbed)


def test_ctrl_c_is_no_crash_where_the_run_was_started_to_ignore_it(tmp_path):
    with midway(tmp_path, signal.SIG_IGN) as run:
        os.killpg(run.pid, signal.SIGINT)
        output = failure_of(run)
    assert "Interrupted. Finished work is kept" in output
    assert "crashed" not in output


def test_a_solver_crash_names_the_instance(tmp_path, undisturbed):
    with midway(tmp_path) as run:
        job_of(run).send_signal(signal.SIGSEGV)
        output = failure_of(run)
    [log] = tmp_path.glob(SOLVE_LOGS)
    instance = log.read_text().rpartition("solving ")[2].splitlines()[0]
    assert f"crashed or was killed while solving {instance}" in output
    assert_resumes(tmp_path, undisturbed)


def test_a_write_that_fails_names_the_instance(tmp_path, undisturbed):
    with midway(tmp_path) as run:
        job_of(run).rlimit(resource.RLIMIT_FSIZE, (0, 0))
        output = failure_of(run)
    assert re.search(r"small: instance \d: cannot write .*: File too large", output)
    assert not list(tmp_path.rglob(".unfinished*"))
    assert_resumes(tmp_path, undisturbed)


def test_a_damaged_shard_and_table_are_made_again(tmp_path):
    write_config(tmp_path, SMALL, samples=3)
    expected = solved(tmp_path / "expected", samples=3).folder
    command(tmp_path, "run", TABLE)
    folder = tmp_path / "results" / "small"
    damaged = next(folder.glob("shards/*"))
    before = shards(tmp_path)
    for path in (damaged, folder / "runs.parquet"):
        os.truncate(path, 50)
    command(tmp_path, "run", TABLE)
    assert {name for name, _ in shards(tmp_path).items() - before.items()} == {damaged.name}
    assert_same_tables(folder, expected)
