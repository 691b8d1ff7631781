import os

import pytest
from hypothesis import HealthCheck, settings

# As in a job. On a busy machine, BLAS threads that wait for each other slow a simulation tenfold.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def forget_earlier_jobs(monkeypatch):
    """A real job has its own process, so it never stops watching what the user's code loads."""
    monkeypatch.setattr("branchtune._models.file_watch.FileWatch.current", None)
    monkeypatch.setattr("branchtune._models.workspace.Workspace._every", {})


@pytest.fixture
def in_its_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def restarts_are_slow(monkeypatch):
    """Made-up seconds for real solves, so that the winner is known."""
    from branchtune._compare import solver  # only once the threads of BLAS are set

    solve = solver.timed_solve

    def with_seconds(problem, setup, seed, limits, **options):
        seconds = 0.02 if setup.scip.parameters.get("presolving/maxrestarts") == 0 else 0.1
        result = solve(problem, setup, seed, limits._replace(cap=60), **options)
        return result._replace(seconds=seconds, cpu_seconds=0.1, profile=None)

    monkeypatch.setattr(solver, "timed_solve", with_seconds)
    return {"space": {"only": ["restarts", "pricing: devex"]}}
