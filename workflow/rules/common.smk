import re

from branchtune._run.study import open_study
from branchtune._store.digests import code_digest

STUDY = open_study(workflow, config)
EXPERIMENTS = list(STUDY.plans)
FIGURES = [*EXPERIMENTS, *STUDY.comparisons]


wildcard_constraints:
    experiment="|".join(map(re.escape, EXPERIMENTS)),
    comparison="|".join(map(re.escape, STUDY.comparisons)) or "(?!)",
    job=r"\d+",


def resolved(wildcards):
    return STUDY.plans[wildcards.experiment].experiment.model_dump_json()


def fingerprint(wildcards):
    return STUDY.plans[wildcards.experiment].fingerprint


def job_tasks(wildcards):
    return STUDY.plans[wildcards.experiment].jobs[int(wildcards.job)]


def pending_jobs(wildcards):
    jobs = STUDY.plans[wildcards.experiment].pending_jobs
    return [f"results/{wildcards.experiment}/jobs/{job}.done" for job in jobs]


def in_turns(wildcards):
    """Experiments take turns, so that the time left is soon estimated from all of them."""
    return 1 / (1 + int(wildcards.job))


def compared(wildcards):
    return [f"results/{name}/manifest.json" for name in STUDY.comparisons[wildcards.comparison]]


def doubling(first):
    """A resource that doubles with each retry."""
    return lambda wildcards, attempt: first * 2 ** (attempt - 1)
