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
    monkeypatch.setattr("branchtune._models.user_files.Workspace.listener", None)
    monkeypatch.setattr("branchtune._models.user_files.Workspace.on_write", None)
