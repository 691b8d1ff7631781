"""The faults of version 1's solves that are the same under every command."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from branchtune._common.errors import BranchtuneError
from branchtune._common.processes import Send, run_in_child
from branchtune._experiment.plan import Plan
from branchtune._models import Name
from branchtune._models.file_watch import FileWatch
from branchtune._models.workspace import load_afresh
from branchtune._rules.scorer import Scorer
from branchtune._rules.setup import Setup
from branchtune._rules.solve import Limits, solve
from branchtune._scip.library import branching_priority, captured_output
from branchtune._scip.model import build
from branchtune._scip.parameters import Value, own_plugins
from branchtune._sharing import Chooser

_PRIORITIES = {
    "cuts": r"cutselection/\w+/priority",
    "branching": r"branching/\w+/priority",
    "nodes": r"nodeselection/\w+/stdpriority",
}
_OF_SCIPS_PLUGINS, _OF_OURS, _OF_HYBRID = 10**6, 2**29 - 2, 8000
"""The priorities that version 1 gave a rule."""
_PROBE = Limits(nodes=50, seconds=30)


def were_ignored(parameters: Iterable[str]) -> list[str]:
    """Those of the SCIP `parameters` that had no effect in releases up to 48c7268.

    These releases set them too late, or replaced them by their own.
    """
    return [name for name in parameters if name.startswith(("reading/", "randomization/"))]


def of_a_setup(
    setup: Setup, scores: Iterable[str] = (), decisions: Iterable[str] = ()
) -> str | None:
    """Why format version 1's solves with a set-up are invalid, or None if they are valid.

    `scores` and `decisions` are those that a sweep varied on top of the set-up.
    """
    if {"branchings", "-branchings"} & {*setup.branching.score, *scores}:
        return "the score `branchings` no longer counts dives"
    for decision, rule in setup.rules.items():
        if "scip" in rule.score and decision not in decisions:
            continue
        priority = _OF_SCIPS_PLUGINS if rule.plugin else _OF_OURS
        if decision == "cuts" and setup.cuts.is_left_to_scip and not rule.plugin:
            priority = _OF_HYBRID
        if _is_outranked(setup.scip.parameters, decision, priority):
            return "a rule now outranks the priorities in your settings"
    return None


def _is_outranked(parameters: Mapping[str, Value], decision: str, priority: int) -> bool:
    """Whether the parameters give a SCIP plugin for `decision` a priority of at least
    `priority`."""
    rivals = (v for name, v in parameters.items() if re.fullmatch(_PRIORITIES[decision], name))
    return any(int(rival) >= priority for rival in rivals)


def of_a_model(plan: Plan, name: Name, setup: Setup, has_branching_rule: bool) -> str | None:
    """Why format version 1's solves of a model that the user's code builds are invalid, or None."""
    if not plan.family.builder:
        return None
    with captured_output(), build(plan.problem(name)) as (model, _):
        has_priorities = any(map(branching_priority, model.getVars()))
        has_plugins = bool(own_plugins(model))
    if has_priorities and has_branching_rule:
        return "a rule now holds under branching priorities"
    if has_plugins and (setup.scip.preset == "bare" or setup.cuts.candidates != "scip"):
        return "a model's own plugins now stay on"
    return None


def of_the_code(plan: Plan, setups: Iterable[tuple[Setup, Chooser]]) -> str | None:
    """Why format version 1's solves may be stale, if the user's code reads an undeclared data file.

    That version recorded no data files, so short solves have to show whether the code reads any.
    """
    if not plan.experiment.functions():
        return None
    known = {Path(file).expanduser().resolve() for file in plan.experiment.depends_on}
    for path in _files_read(plan, list(setups)):
        if path.suffix != ".py" and path.is_file() and path.resolve() not in known:
            return f"your code reads {path.name}, which may have changed since"
    return None


def _files_read(plan: Plan, setups: list[tuple[Setup, Chooser]]) -> list[Path]:
    """The files that the user's code reads in a short solve with each set-up."""

    def probe(send: Send) -> None:
        FileWatch(lambda read: send(Path(read.path)), lambda _: None).start()
        load_afresh()
        for setup, chooser in setups:
            for name in list(plan.identities)[:3]:
                scorer = Scorer(is_alone=True)
                solve(plan.problem(name), setup, limits=_PROBE, chooser=chooser, scorer=scorer)

    try:
        return run_in_child(probe).messages
    except BranchtuneError as error:
        raise BranchtuneError(f"{plan.folder}: {error}") from None
