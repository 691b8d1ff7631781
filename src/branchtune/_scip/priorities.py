"""Which of SCIP's plugins makes a decision, and how often each has made one."""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from pyscipopt import Model

from branchtune._scip.parameters import TOP_PRIORITY, defaults
from branchtune._scip.plugin_counts import counts_of
from branchtune._scip.profile import statistics

RULE_PRIORITY = TOP_PRIORITY - 2
"""The priority of the rule that was asked for. Above it are only plugins that never decide."""
_PRIORITIES = {
    "cuts": ["cutselection/{}/priority"],
    "branching": ["branching/{}/priority"],
    "nodes": ["nodeselection/{}/stdpriority", "nodeselection/{}/memsavepriority"],
}


def _plugins_among(parameters: Iterable[str], decision: str) -> list[str]:
    """The names of the plugins for a decision, taken from the names of their priority
    parameters."""
    start, end = _PRIORITIES[decision][0].split("{}")
    names = (name for name in parameters if name.endswith(end) and name.startswith(start))
    return [name.removeprefix(start).removesuffix(end) for name in names]


@cache
def scips_plugins(decision: str) -> list[str]:
    """The names of the plugins that SCIP has for a decision."""
    return _plugins_among(defaults(), decision)


def put_first(model: Model, winners: dict[str, str]) -> None:
    """Makes the named plugin of each decision outrank all others, whatever their priorities."""
    parameters = model.getParams() if winners else {}
    for decision, winner in winners.items():
        for form in _PRIORITIES[decision]:
            for rival in _plugins_among(parameters, decision):
                if int(parameters[form.format(rival)]) >= RULE_PRIORITY:
                    model.setParam(form.format(rival), RULE_PRIORITY - 1)
            model.setParam(form.format(winner), RULE_PRIORITY)


def has_stepped_down(model: Model, node_selector: str) -> bool:
    """Whether a node selector has lowered its own priority, as `uct` does after some nodes."""
    return int(model.getParam(f"nodeselection/{node_selector}/stdpriority")) < RULE_PRIORITY


class Branchings(NamedTuple):
    """What one branching rule or constraint handler did in a solve."""

    made: int
    side_effects: int = 0
    """The nodes that it cut off, and the bounds that it changed, in place of branching."""
    calls: int = 0


def branchings_by_plugin(model: Model) -> dict[str, Branchings]:
    """What each branching rule and constraint handler has done in a solve."""
    rules = counts_of(model, "Branchrule", "Children", "Cutoffs", "DomredsFound", "LPCalls")
    plugins = {
        name: Branchings(children // 2, cutoffs + bound_changes, calls)
        for name, (children, cutoffs, bound_changes, calls) in rules.items()
    }
    for name, (children,) in counts_of(model, "Conshdlr", "Children").items():
        if name != "integral":  # which counts those of the branching rules again
            plugins[f"constraints/{name}"] = Branchings(children // 2)
    return plugins


def selections_by_plugin(model: Model) -> dict[str, int]:
    """How often each cut selector was called."""
    selectors = statistics(model).get("cutsel", {}).get("plugins", {})
    return {name: row["calls"] for name, row in selectors.items()}
