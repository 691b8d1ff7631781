"""The machine's failures, stopping, and users' code as it really is."""

import re
import signal
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import psutil
import pytest
from programs import experiment, lp, packing_lp, timed
from races import raced
from studies import BRANCHTUNE

import branchtune
from branchtune._common import processes as isolate
from branchtune._study.config import make_plan


def race_plan(folder, instances):
    return make_plan(experiment(instances, budget=9, samples=None), folder)


KNAPSACK = """
import os, random, signal, subprocess, sys, time
from pathlib import Path
from pyscipopt import SCIP_EVENTTYPE, Model, quicksum

def knapsack(path, items=14, rows=3, on_lp=None, lot=None):
    lot, model = lot or random.Random(path.read_text()), Model()
    x = [model.addVar(vtype="B", obj=-lot.randint(50, 99)) for _ in range(items)]
    for _ in range(rows):
        model.addCons(quicksum(lot.randint(30, 99) * v for v in x) <= 30 * items)
    if on_lp:
        model.attachEventHandlerCallback(lambda *_: on_lp(), [SCIP_EVENTTYPE.FIRSTLPSOLVED])
    return model
"""


@pytest.fixture
def code(tmp_path, monkeypatch):
    """Writes a builder, and returns the instances that use it."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").mkdir()
    (tmp_path / "data/1.txt").write_text("1")

    def write(text):
        (path := tmp_path / f"{tmp_path.name}.py").write_text(KNAPSACK + textwrap.dedent(text))
        return {"family": "files", "path": "data", "build": str(path)}

    return write


def one_solve(instances, cap=30):
    plan = race_plan(Path("results"), instances)
    return timed(plan.problem("1.txt"), {}, cap, seconds=cap)


@pytest.mark.parametrize(
    ("failure", "cause"),
    [
        ("os.kill(os.getpid(), signal.SIGKILL)", "killed, perhaps for lack of memory"),
        ("bytearray(2**60)", "MemoryError"),
        ("open('/dev/full', 'wb', 0).write(b'x')", "No space left"),
    ],
)
def test_a_mishap_stops_the_race_and_is_held_against_nothing(tmp_path, code, failure, cause):
    instances = code(f"""
        def build(path):
            return knapsack(path, on_lp=lambda: Path("tight").exists() and {failure})
    """)
    (tmp_path / "tight").touch()
    with pytest.raises(branchtune.BranchtuneError, match=rf"(?s)1\.txt failed twice.*{cause}"):
        raced(tmp_path, instances=instances, budget=1)
    (tmp_path / "tight").unlink()
    assert raced(tmp_path, instances=instances, budget=1).trials["fault"].isna().all()


def test_a_solve_that_is_killed_once_is_made_again(tmp_path, code):
    instances = code("""
        def once():
            if not Path("killed").exists():
                Path("killed").touch()
                os.kill(os.getpid(), signal.SIGKILL)
        def build(path): return knapsack(path, on_lp=once)
    """)
    assert raced(tmp_path, instances=instances, budget=1).trials["fault"].isna().all()
    assert (tmp_path / "killed").exists()


def test_a_data_file_that_is_edited_mid_run_stops_the_race(tmp_path, code):
    instances = code("def build(path): return knapsack(path, on_lp=lambda: path.write_text('2'))")
    with pytest.raises(branchtune.BranchtuneError, match="changed during the run"):
        raced(tmp_path, instances=instances)
    assert b'"Trial"' not in b"".join(path.read_bytes() for path in tmp_path.rglob("journals/*/*"))


def test_a_fault_of_our_own_is_no_crash_of_scips(monkeypatch):
    monkeypatch.setattr("branchtune._rules.solve.profile_of", lambda _: 1 / 0)
    with pytest.raises(isolate.ChildError, match="ZeroDivisionError"):
        timed(lp(packing_lp(0, 5, 1)))


def test_a_solve_that_hangs_is_noticed(code, monkeypatch):
    monkeypatch.setattr(isolate, "IDLE_SECONDS", 2)
    with pytest.raises(isolate.ChildError, match="used no CPU"):
        one_solve(code("def build(path): return knapsack(path, on_lp=lambda: time.sleep(200))"))


def test_a_program_that_a_callback_runs_is_timed_and_capped(code):
    instances = code("""
        def build(path):
            spin = f"import time\\nwhile time.process_time() < {Path('seconds').read_text()}: 0"
            spin += "\\nopen('ended', 'w')"
            model = knapsack(path, on_lp=lambda: subprocess.run([sys.executable, "-c", spin]))
            model.setParam("limits/totalnodes", 1)
            return model
    """)
    Path("seconds").write_text("0.4")
    result = one_solve(instances)
    assert 0.38 <= result.seconds <= result.cpu_seconds
    Path("ended").unlink()
    Path("seconds").write_text("10")
    result = one_solve(instances, cap=0.3)
    assert (result.status, result.seconds) == ("time_limit", 0.3)
    assert not Path("ended").exists()


@pytest.mark.parametrize(
    "text",
    [
        """
        from concurrent.futures import ThreadPoolExecutor
        POOL = ThreadPoolExecutor(1)
        POOL.submit(int).result()
        def build(path): return POOL.submit(knapsack, path).result()
        """,
        """
        import multiprocessing
        def build(path):
            multiprocessing.get_context("fork").Pool(1).map(abs, [1])
            return knapsack(path)
        """,
        """
        os.chdir("data")
        def build(path):
            assert Path("1.txt").exists()
            return knapsack(path)
        """,
        """
        def build(path):
            model = knapsack(path)
            os.chdir("/")
            model.setProbName('D:\\\\plans "new"')
            return model
        """,
    ],
    ids=["threads", "processes", "chdir on import", "chdir and an awkward name"],
)
def test_builders_as_they_really_are(tmp_path, code, text):
    result = one_solve(code(text))
    assert (result.status, bool(result.profile)) == ("optimal", True)
    assert Path.cwd() == tmp_path


def test_an_edit_in_a_namespace_package_is_noticed(tmp_path, code):
    (tmp_path / "parts/inner").mkdir(parents=True)
    instances, digests = code("from parts.inner.sizes import N\nbuild = knapsack"), set()
    for size in (1, 2):
        (tmp_path / "parts/inner/sizes.py").write_text(f"N = {size}")
        digests.add(race_plan(tmp_path, instances).experiment.code)
    assert len(digests) == 2


def test_a_random_builder_is_refused_before_any_solve(tmp_path, code):
    instances = code("def build(path): return knapsack(path, lot=random.Random())")
    with pytest.raises(branchtune.BranchtuneError, match="another model each time"):
        race_plan(tmp_path, instances).validate()


def test_a_start_solution_counts_in_a_solve_that_finds_no_other(code):
    instances = code("""
        def build(path):
            lot, model = random.Random(0), Model()
            x = [model.addVar(vtype="B", obj=1) for _ in range(50)]
            for _ in range(6):
                row = [lot.randrange(100) for _ in x]
                model.addCons(quicksum(a * v for a, v in zip(row, x)) == sum(row[:25]))
            start = model.createSol()
            for v in x[:25]:
                model.setSolVal(start, v, 1)
            model.addSol(start)
            return model
    """)
    result = one_solve(instances, cap=0.3)
    assert (result.status, result.objective) == ("time_limit", 25)


def test_a_solution_that_does_not_beat_the_objective_limit_is_none(code):
    instances = code("""
        def build(path):
            model = knapsack(path)
            model.setObjlimit(-10**4)
            model.addSol(model.createSol())
            return model
    """)
    result = one_solve(instances)
    assert (result.status, result.objective) == ("infeasible", None)
    assert {point.primal for point in result.course} == {None}


def test_a_list_of_models_does_not_lose_an_objective_limit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.lp").write_text(packing_lp(0, 5, 1))
    (model := branchtune.read_model("m.lp")).setObjlimit(3)
    with pytest.raises(branchtune.BranchtuneError, match="objective limit"):
        branchtune.tune([model], budget=1)


@pytest.mark.parametrize(
    ("caller", "number"),
    [("command", signal.SIGTERM), ("command", signal.SIGKILL), ("script", signal.SIGTERM)],
)
@pytest.mark.slow
def test_a_signal_to_one_process_ends_all_work(tmp_path, code, caller, number):
    build = code("def build(path): return knapsack(path, 200, 30, Path('solving').touch)")["build"]
    command = [*BRANCHTUNE, "tune", "data", "--build", build, "--budget", "9h", "--cores", "1"]
    script = f"import branchtune; branchtune.tune('data', '9h', build={build!r}, cores=1)"
    program = command if caller == "command" else [sys.executable, "-c", script]
    run = subprocess.Popen(program, stderr=subprocess.PIPE, text=True)
    while not (tmp_path / "solving").exists():
        assert run.poll() is None, run.stderr.read()
        time.sleep(0.05)
    family = psutil.Process(run.pid).children(recursive=True)
    run.send_signal(number)
    try:
        said = run.communicate(timeout=60)[1]
        deadline = time.monotonic() + 60
        while alive := [process for process in family if is_alive(process)]:
            assert time.monotonic() < deadline, alive
            time.sleep(0.05)
    finally:
        for process in filter(is_alive, family):
            process.kill()
    assert run.returncode != 0
    assert not re.search("crashed|Traceback", said)


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
