"""How many jobs a sweep's solves are shared among, and how long each may take."""

import math
from functools import cache

from branchtune._models import Files
from branchtune._sweep.estimate import Estimate, estimate
from branchtune._sweep.plan import SweepPlan

MAX_JOBS = 250
JOBS_FOR_UNSEEN_MODELS = 16
"""The most jobs where an earlier rule makes the models, so that their number is not known."""
USUAL_SECONDS = 4400
"""What a job asks for where neither an estimate nor a time limit says more."""
SECONDS_A_JOB = 900
"""The work for one job on a cluster, beside which its start-up is small."""
MOST_NODES, NODES_A_SECOND = 20_000_000, 1000
"""A job without a node limit asks for the time of so large a tree, at a slow solver's speed."""
_DAY = 86_400


def job_count(plan: SweepPlan, slots: int, are_local: bool) -> int:
    """The number of Snakemake jobs for a sweep's solves: at most one for each of `slots` local
    cores, or on a cluster as many as the expected work warrants."""
    jobs = _units(plan)
    if are_local:
        jobs = min(jobs * len(plan.parts), slots)
    elif known := _estimate(plan):
        jobs = min(jobs, math.ceil(known.seconds(plan.tasks) / SECONDS_A_JOB))
    elif _has_quick_instances(plan):
        # A small instance takes seconds, so start-up and balance weigh alike. A user's model, or
        # a grid without reuse or with many values, may take hours.
        jobs = min(jobs, math.ceil(math.sqrt(jobs)) + 1)
    return min(max(jobs, 1), MAX_JOBS)


def _has_quick_instances(plan: SweepPlan) -> bool:
    """Whether an instance should take only seconds: it is generated, and its grid shares solves."""
    is_generated = not isinstance(plan.experiment.instances, Files)
    return is_generated and plan.experiment.reuse and len(plan.parts) == 1


def most_seconds(plan: SweepPlan, jobs: int) -> float:
    """The CPU time that one job should ask for.

    Without an estimate, the time limit decides. Few solves run to it and a job goes on where it
    was stopped, so the worst case counts only up to a day or ten solves, as queues refuse more.
    """
    limit = plan.experiment.time_limit
    if known := _estimate(plan):
        # Shares differ, as a few hard instances take most of the time.
        return 2 * known.seconds(plan.tasks) / jobs + max(known.longest, limit or _large_tree(plan))
    if limit is None:
        return max(USUAL_SECONDS, _large_tree(plan))
    solves = math.ceil(_units(plan) / jobs) * (plan.points + 2)  # with the two baselines
    return min(solves * limit, max(_DAY, 10 * limit))


def _large_tree(plan: SweepPlan) -> float:
    """The seconds that one solve may take to reach the node limit, at a slow solver's speed.

    A job needs at least that long, as no retry can resume a solve.
    """
    nodes = min(plan.experiment.node_limit or MOST_NODES, MOST_NODES)
    return nodes / NODES_A_SECOND


@cache
def _estimate(plan: SweepPlan) -> Estimate | None:
    """The cached estimate of a sweep's CPU time, or None if there is none.

    Model files have none, as their tasks are not known without reading them. They have a job each.
    """
    return None if isinstance(plan.experiment.instances, Files) else estimate(plan)


def _units(plan: SweepPlan) -> int:
    """The number of instances times the number of repeats, counted without reading a model."""
    experiment, family = plan.experiment, plan.experiment.instances
    if not isinstance(family, Files):
        return len(plan.identities) * experiment.repeats
    files = JOBS_FOR_UNSEEN_MODELS if family.is_made_by_a_rule else len(family.listing())
    return min(experiment.samples or files, files) * experiment.repeats
