"""Says why a run cannot use what the last one stored."""

from typing import Any

from branchtune._common.numbers import at_most
from branchtune._experiment.plan import Plan
from branchtune._models import Files
from branchtune._store.keys import solving_version


def changes(plan: Plan) -> list[str]:
    """A phrase for each change since the last run that makes stored solves unusable."""
    earlier = plan.earlier
    reasons = _changed_keys(plan)
    if earlier.code != plan.code.digest:
        reasons.append(_changed_code(plan))
    elif edited := _edited_models(plan):
        reasons.append(f"{', '.join(at_most(3, edited))} changed")
    if earlier.solver != plan.solver:
        reasons.append(f"the solver was {earlier.solver} and is {plan.solver}")
    if earlier.reader[:1] != [solving_version("reading")]:
        reasons.append("this release of branchtune builds other trees than the last one here")
    return reasons


def _changed_keys(plan: Plan) -> list[str]:
    """A phrase for each key that solves depend on, and that differs from the last run's."""
    experiment = plan.experiment
    defaults = {key: field.default for key, field in type(experiment).model_fields.items()}
    before, now = defaults | plan.earlier.experiment, defaults | experiment.as_config()
    keys = [key for key in experiment.determined_by if before[key] != now[key]]
    if isinstance(experiment.instances, Files) and "instances" in keys:
        keys.remove("instances")  # files count by their content, wherever they lie
    return [_difference(key, before[key], now[key]) for key in keys]


def _difference(key: str, old: Any, new: Any) -> str:
    """A phrase that says how one key has changed."""
    if key == "scip":
        return "your SCIP parameters changed"
    if isinstance(new, dict | list) or None in (old, new):
        return f"`{key}` changed"
    return f"`{key}` was {old} and is {new}"


def _changed_code(plan: Plan) -> str:
    """A phrase that says which of the user's code or data has changed."""
    edited = {file for file, _ in plan.code.edits.items() ^ plan.earlier.edits.items()}
    data = sorted(file for file in edited if not file.endswith(".py"))
    if data and len(data) == len(edited):
        return f"{', '.join(at_most(3, data))} changed, which your code reads"
    if plan.experiment.depends_on:
        return "your code or a file in `depends_on` changed"
    return "your code changed"


def _edited_models(plan: Plan) -> list[str]:
    """The names of the model files whose content has changed since the last run."""
    known = plan.earlier.survey.identities
    return [
        str(name) for name, sha in plan.survey.identities.items() if known.get(name, sha) != sha
    ]
