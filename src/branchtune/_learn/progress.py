"""What the terminal says before a learner's run, and while it runs."""

import math

from branchtune._common.numbers import count, duration
from branchtune._compare.plan import job_count
from branchtune._compare.progress import BudgetWatcher, Progress, on_reuse, progress_of
from branchtune._experiment.kind import Kind
from branchtune._learn.plan import LearningPlan


def announce(plan: LearningPlan) -> list[str]:
    """The terminal lines that say what a run of `learn` is about to do."""
    scores = sum(map(len, plan.experiment.learn.values()))
    within = f", in about {duration(plan.budget)} of CPU time" if plan.budget < math.inf else ""
    _, solves = _progress(plan)
    return [
        f"Learning the weights of {scores} scores on {count(len(plan.training), 'instance')}, "
        f"with {len(plan.checked_on):,} others for the check{within}.",
        *on_reuse(plan, solves),
    ]


def _progress(plan: LearningPlan) -> Progress:
    """The CPU seconds and the solves of the search and the check together."""
    seconds = [entry["seconds"] for entry in plan.search_log().new_entries()]
    spent, solves = 0.0, 0
    if (plan.folder / "learnt.json").exists():
        spent, solves = progress_of(plan.comparison_for(plan.read_learnt()["weights"]))
    return spent + sum(seconds), solves + len(seconds)


LEARNING = Kind(
    LearningPlan,
    job_count,
    announce,
    lambda plans: BudgetWatcher(plans, _progress),
    lambda _, tuned: tuned["answer"],
)
