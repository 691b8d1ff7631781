"""What a run says before it solves."""

from collections.abc import Mapping
from typing import Any

from branchtune._common.numbers import at_most
from branchtune._experiment.plan import Plan
from branchtune._study.kinds import kind_of

_MAX_LISTED = 5


def plan_lines(plan: Plan) -> list[str]:
    survey = plan.survey
    first, *rest = kind_of(plan.experiment).announce(plan)
    lines = [f"{plan.experiment.name}: {first}", *(f"  {line}" for line in rest)]
    if others := [name for name, why in survey.skipped.items() if not why]:
        lines.append(f"  Skipped, as they are no models: {', '.join(at_most(8, others))}")
    lines += _listed("Skipped {}: {}", {n: why for n, why in survey.skipped.items() if why})
    lines += _listed("Left out {1}", survey.unreadable, most=20)
    lines += _listed("{} is a copy of {}, and counts once", survey.copies)
    return lines + _listed("{}: {}", {n: "; ".join(notes) for n, notes in survey.notes.items()})


def _listed(form: str, entries: Mapping[Any, Any], most: int = _MAX_LISTED) -> list[str]:
    lines = [f"  {form.format(*entry)}" for entry in entries.items()]
    return at_most(most, lines, "  and {} more like that, which the report lists")
