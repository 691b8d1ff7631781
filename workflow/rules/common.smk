import importlib.util
import os
import re
import sys
from pathlib import Path

if importlib.util.find_spec("branchtune") is None:  # a clone that is not installed
    sys.path.append(str(Path(str(workflow.current_basedir)).parents[1] / "src"))
try:
    from branchtune._race.search import STAGES
    from branchtune._study.session import Session
except ModuleNotFoundError as error:
    print(
        f"error: this workflow needs more than Snakemake ({error}). Either run `make figures`, or\n"
        "`conda env create -f environment.yaml && conda activate branchtune` and try again.",
        file=sys.stderr,
        flush=True,
    )
    os._exit(2)  # Snakemake would wrap any exception in a traceback

SESSION = Session(workflow, config)
STUDY = SESSION.study
RACES = [name for name, plan in STUDY.plans.items() if plan.experiment.budget]
SWEPT = [name for name in STUDY.plans if name not in RACES]
FIGURES = [*STUDY.plans, *STUDY.comparisons]


def any_of(names):
    return "|".join(map(re.escape, names)) or "(?!)"


wildcard_constraints:
    experiment=any_of(SWEPT),
    race=any_of(RACES),
    comparison=any_of(STUDY.comparisons),
    stage=any_of(STAGES),
    job=r"\d+",


def results_folder(wildcards):
    """With a module's prefix, if there is one."""
    return str(STUDY.results)


def plan(wildcards):
    return SESSION.plan(wildcards[0])


def fingerprint(wildcards):
    return plan(wildcards).fingerprint


def reason_to_redo(wildcards):
    return SESSION.reason_to_redo(wildcards[0])


def pending_jobs(wildcards):
    jobs = plan(wildcards).pending_jobs
    return [f"results/{wildcards.experiment}/jobs/{job}.done" for job in jobs]


def in_turns(wildcards):
    """Experiments take turns, so that the time left is soon estimated from all of them."""
    return 1 / (1 + int(wildcards.job))


def stage_before(wildcards):
    """Each stage of a race waits for all workers of the one before, and its answer for the last."""
    position = [*STAGES, None].index(wildcards.get("stage"))
    if position == 0 or plan(wildcards).is_current():
        return []
    stage = STAGES[position - 1]
    workers = range(plan(wildcards).race.workers_in(stage))
    return [f"results/{wildcards.race}/jobs/{stage}-{job}.done" for job in workers]


def race_minutes(wildcards, attempt):
    """The most that one worker may spend, with room for a slow machine."""
    race = plan(wildcards).race
    return int(10 + 1.5 * race.most_per_worker / 60) * attempt


def compared(wildcards):
    return [f"results/{name}/tuned.json" for name in STUDY.comparisons[wildcards.comparison]]


def doubling(first):
    """A resource that doubles with each retry."""
    return lambda wildcards, attempt: first * 2 ** (attempt - 1)
