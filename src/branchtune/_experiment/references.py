"""Keeps the solutions that a user's cuts are checked against, so that each is found once."""

import json
from collections.abc import Callable
from functools import cache, partial

from branchtune._experiment.plan import Plan
from branchtune._models import Name
from branchtune._rules.optimum import Reference
from branchtune._rules.reference import find_reference, search_seconds
from branchtune._rules.setup import Setup
from branchtune._store.files import write_text
from branchtune._store.keys import digest
from branchtune._store.locks import locked_if_possible


def reference_for(
    plan: Plan, name: Name, setup: Setup, time_limit: float | None
) -> Callable[[], Reference]:
    """A cached function that gives the solution which a user's cuts must not cut off.

    If the set-up has such cuts, the solution is found before this returns.
    """
    reference = cache(partial(_stored_or_found, plan, name, setup, search_seconds(time_limit)))
    if setup.cuts.is_users:
        reference()  # here, so that no solve's process is charged for it
    return reference


def _stored_or_found(plan: Plan, name: Name, setup: Setup, seconds: float) -> Reference:
    """Loads an instance's reference solution, or searches up to `seconds` for one and stores it."""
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
