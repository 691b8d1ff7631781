import re

from branchtune._run.study import open_study
from branchtune._store.digests import code_digest

STUDY = open_study(workflow, config)
EXPERIMENTS = list(STUDY.plans)
FIGURES = [*EXPERIMENTS, *STUDY.comparisons]


wildcard_constraints:
    experiment="|".join(map(re.escape, EXPERIMENTS)),
    comparison="|".join(map(re.escape, STUDY.comparisons)) or "(?!)",
    batch=r"\d+",


def resolved(wildcards):
    return STUDY.plans[wildcards.experiment].experiment.model_dump_json()


def fingerprint(wildcards):
    return STUDY.plans[wildcards.experiment].fingerprint


def batch_tasks(wildcards):
    return STUDY.plans[wildcards.experiment].batches[int(wildcards.batch)]


def pending_batches(wildcards):
    batches = STUDY.plans[wildcards.experiment].pending_batches
    return [f"results/{wildcards.experiment}/batches/{batch}.done" for batch in batches]


def in_turns(wildcards):
    """Experiments take turns, so that the time left is soon estimated from all of them."""
    return 1 / (1 + int(wildcards.batch))


def compared(wildcards):
    return [f"results/{name}/manifest.json" for name in STUDY.comparisons[wildcards.comparison]]


def doubling(first):
    """A resource that doubles with each retry."""
    return lambda wildcards, attempt: first * 2 ** (attempt - 1)
