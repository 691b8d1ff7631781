"""What the terminal says before a comparison, and while it runs."""

from collections.abc import Callable, Sequence
from typing import Any

from branchtune._common.numbers import count, duration
from branchtune._compare.plan import Comparison, ComparisonPlan, TimedPlan, job_count
from branchtune._compare.trials import Trials
from branchtune._experiment.changes import changes
from branchtune._experiment.kind import Kind, Status

Progress = tuple[float, int]
"""The CPU seconds and the solves so far."""


def progress_of(comparison: Comparison) -> Progress:
    """The CPU seconds and the solves that a comparison has stored."""
    trials = Trials(comparison.journal().new_events())
    return trials.spent, len(trials.trials)


def on_reuse(plan: TimedPlan, stored_solves: int) -> list[str]:
    """The terminal line that says how many stored solves a run reuses, or why it can use none."""
    if stored_solves:
        return [f"Reusing {count(stored_solves, 'solve')} stored by an earlier run."]
    if not any(plan.folder.glob("journals/*")):
        return []
    return [f"Solving anew, because {'; '.join(changes(plan)) or 'no stored solve applies'}."]


def announce(plan: ComparisonPlan) -> list[str]:
    """The terminal lines that say what a comparison is about to do."""
    comparison, budget = plan.comparison, plan.experiment.budget
    within = f", in up to {duration(budget)} of CPU time" if isinstance(budget, float) else ""
    models, settings = count(len(comparison.models), "model"), len(comparison.contenders)
    _, solves = progress_of(comparison)
    return [f"{models}. Timing {settings} settings on each{within}.", *on_reuse(plan, solves)]


class BudgetWatcher:
    """Follows plans that spend a budget on solves."""

    def __init__(self, plans: Sequence[TimedPlan], progress: Callable[[Any], Progress]) -> None:
        self._plans, self._progress = plans, progress

    def status(self, elapsed: float) -> Status:
        """The solves so far, and the share of the budget that they took."""
        progress = [self._progress(plan) for plan in self._plans]
        spent, solves = sum(seconds for seconds, _ in progress), sum(n for _, n in progress)
        budgets = [plan.experiment.budget for plan in self._plans]
        budget = sum(each for each in budgets if isinstance(each, float))
        share = min(spent / budget, 1) if budget else 0
        return Status(share, f"{count(solves, 'solve')} in {duration(round(spent))}")


COMPARISON = Kind(
    ComparisonPlan,
    job_count,
    announce,
    lambda plans: BudgetWatcher(plans, lambda plan: progress_of(plan.comparison)),
    lambda _, tuned: tuned["answer"],
)
