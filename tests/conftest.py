import os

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
