"""Takes over the solves of format version 1, so that nothing else has to know of that format.

The first run moves them into `version_1/`. Each run then brings back, in today's format, those that
its plan can use, except those that a correction shows to be wrong.
"""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from branchtune._compare.plan import ComparisonPlan
from branchtune._experiment.folder import LAST_PLAN
from branchtune._experiment.plan import Plan
from branchtune._learn.plan import LearningPlan
from branchtune._race.plan import RacePlan
from branchtune._store.files import FORMAT_VERSION
from branchtune._study.migration import journals, shards
from branchtune._sweep.plan import SweepPlan

OLD = "version_1"


def upgrade(plan: Plan) -> tuple[Plan, list[str]]:
    """Converts a folder's solves from an earlier release's format.

    It returns the refreshed plan, and a sentence for each reason why solves were dropped.
    """
    if not _has_old_solves(plan):
        return plan, []
    old = plan.folder / OLD
    if plan.earlier.format_version < FORMAT_VERSION:
        _set_aside(plan, old)
        plan = replace(plan)  # which reads the folder anew
    reasons: list[str] = []
    match plan:
        case SweepPlan():
            reasons = shards.take_over(plan, old / "shards")
            lacking = shards.lacking_the_cost(plan)
            for path in lacking:
                path.unlink()
            reasons += sorted(set(lacking.values()))
        case RacePlan():
            reasons = journals.take_over_race(plan, old / "journals")
        case ComparisonPlan():
            reasons = journals.take_over_comparison(plan, old / "journals")
        case LearningPlan():
            reasons = journals.take_over_learning(plan, old / "journals")
    for emptied in (old / "shards", old / "journals", old):
        with suppress(OSError):
            emptied.rmdir()
    notices = [f"Solving again what an earlier release stored, because {r}." for r in reasons]
    return replace(plan), notices


@contextmanager
def upgraded_copy(plan: Plan) -> Iterator[tuple[Plan, list[str]]]:
    """Yields the result of `upgrade` on a temporary copy of the results folder, for a dry run."""
    if not _has_old_solves(plan):
        yield plan, []
        return
    with tempfile.TemporaryDirectory() as results:
        shutil.copytree(plan.folder, Path(results, plan.folder.name))
        yield upgrade(replace(plan, results=Path(results)))


def _has_old_solves(plan: Plan) -> bool:
    """Whether the plan's folder has solves of an earlier format to convert or to drop."""
    if plan.earlier.format_version < FORMAT_VERSION or (plan.folder / OLD).exists():
        return True
    return isinstance(plan, SweepPlan) and bool(shards.lacking_the_cost(plan))


def _set_aside(plan: Plan, old: Path) -> None:
    """Moves the solves of an earlier format into `old`, and marks the folder as upgraded."""
    old.mkdir(exist_ok=True)
    for name in ("shards", "journals"):
        if (plan.folder / name).exists() and not (old / name).exists():
            (plan.folder / name).rename(old / name)
    last = journals.with_its_race(plan, old / "journals")
    last.model_copy(update={"format_version": FORMAT_VERSION}).write(plan.folder / LAST_PLAN)
