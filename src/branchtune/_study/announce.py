"""What a run says before it solves."""

from collections.abc import Mapping
from typing import Any

from branchtune._common.numbers import count, duration
from branchtune._experiment.plan import Plan
from branchtune._race.plan import RacePlan
from branchtune._race.search import History
from branchtune._sweep.plan import SweepPlan

_MAX_LISTED = 4


def plan_lines(plan: Plan) -> list[str]:
    survey = plan.survey
    noun = "model" if survey.identities or isinstance(plan, RacePlan) else "instance"
    work = _race(plan) if isinstance(plan, RacePlan) else _sweep(plan)  # type: ignore[arg-type]
    lines = [f"{plan.experiment.name}: {count(len(plan.identities), noun)}. {work}"]
    others = [name for name, why in survey.skipped.items() if not why]
    if others:
        more = f" and {len(others) - 8} more" * (len(others) > 8)
        lines.append(f"  Skipped, as they are no models: {', '.join(others[:8])}{more}")
    lines += _listed("Skipped {}: {}", {n: why for n, why in survey.skipped.items() if why})
    lines += _listed("Left out {1}", survey.unreadable, most=20)
    lines += _listed("{} is a copy of {}, and counts once", survey.copies)
    return lines + _listed("{}: {}", {n: "; ".join(notes) for n, notes in survey.notes.items()})


def _listed(form: str, entries: Mapping[Any, Any], most: int = _MAX_LISTED) -> list[str]:
    lines = [f"  {form.format(*entry)}" for entry in entries.items()]
    more = [f"  and {len(lines) - most} more like that, which the report lists"]
    return lines if len(lines) <= most + 1 else lines[:most] + more


def _race(plan: RacePlan) -> str:
    race, spent = plan.race, History(plan.journal().news()).spent
    if plan.is_current():
        return "The race is over. A larger budget would go on from there."
    split = "The check will use fresh seeds and permutations."
    if race.held_out:
        split = f"{len(race.held_out)} are held out for the check."
    cores, left = min(race.workers, plan.cores), max(race.budget - spent, 0)
    earlier = f", of which {duration(spent)} are spent" * (spent > 0)
    return (
        f"{split}\n  Racing for up to {duration(race.budget)} of CPU time{earlier}: "
        f"about {duration(round(1.05 * left / cores + 10))} on {count(cores, 'core')}."
    )


def _sweep(plan: SweepPlan) -> str:
    experiment = plan.experiment
    if not plan.pending:
        return "All are solved already."
    untouched = sum(task.baseline for task in plan.pending)
    grid = (len(plan.pending) - untouched) * plan.points
    shares = experiment.reuse and plan.points > 1 and experiment.cuts.candidates != "scip"
    planned = f"{grid:,} grid points (which share solves)" if shares else f"{grid:,} solves"
    done = len(plan.identities) - len({task.instance for task in plan.pending})
    stored = f"{done:,} solved already. " * (done > 0)
    return f"{stored}Planned: {planned}, and {untouched:,} solves by untouched SCIP."
