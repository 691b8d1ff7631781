"""Keeps the solutions that a user's cuts are checked against, so that each is found once."""

import json

from branchtune._experiment.plan import Plan
from branchtune._models import Name
from branchtune._rules.cut_check import Reference
from branchtune._rules.reference import find_reference, search_seconds
from branchtune._rules.setup import Setup
from branchtune._store.files import write_text
from branchtune._store.keys import digest
from branchtune._store.locks import locked_if_possible


def reference_for(
    plan: Plan, name: Name, setup: Setup, time_limit: float | None
) -> Reference | None:
    """An instance's reference, or None if the set-up has no cuts to check."""
    if not setup.cuts.is_checked:
        return None
    seconds = search_seconds(time_limit)
    builders_code = plan.code.digest if plan.family.builder else ""
    key = digest(plan.identities[name], builders_code, plan.solver, seconds)
    path = plan.folder / "optima" / f"{key}.json"
    with locked_if_possible(path.with_suffix(".lock")):  # other jobs wait for the one that searches
        try:
            return Reference(str(name), json.loads(path.read_text()))
        except (OSError, ValueError):
            reference = find_reference(str(name), plan.problem(name), setup, seconds)
        write_text(path, json.dumps(reference.values))
    return reference
