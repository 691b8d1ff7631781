"""Counts who made a solve's decisions: the rules that were asked for, or SCIP."""

from typing import Any

from pyscipopt import Model

from branchtune._rules.branching import GAIN_SCORES
from branchtune._rules.cuts import NAME
from branchtune._rules.outcome import COUNTED_IN
from branchtune._rules.plugins import BY_PRIORITIES, DEPTH_LIMIT, Plugins
from branchtune._scip.priorities import (
    Branchings,
    branchings_by_plugin,
    has_stepped_down,
    selections_by_plugin,
)
from branchtune._scip.run import has_tree


def count_decisions(plugins: Plugins) -> dict[str, Any]:
    """The `Outcome` fields that count the decisions of each rule and of SCIP in a finished solve.

    They include the dives, the fair node count, and whether strong branching was used.
    """
    model, scorer = plugins.model, plugins.scorer
    branchings = branchings_by_plugin(model)
    branchings.pop(DEPTH_LIMIT, None)
    counters = {"cuts": _cut_choices, "branching": _branchings, "nodes": _node_choices}
    fields: dict[str, Any] = {"scip_decisions": 0, "dives": scorer.dives}
    for decision, plugin in plugins.in_charge.items():
        by_rule, by_scip = counters[decision](model, plugin)
        fields[COUNTED_IN[decision]] = scorer.decisions[decision] if plugin == NAME else by_rule
        fields["scip_decisions"] += by_scip
    side_effects = sum(plugin.side_effects for plugin in branchings.values())
    fields["fair_nodes"] = model.getNTotalNodes() + 2 * side_effects
    scores = plugins.chooser.setting["branching"]
    fields["strong_branches"] = (
        (has_tree(model) and model.getNStrongbranchLPIterations() > 0)
        or branchings.get("vanillafullstrong", Branchings(0)).calls > 0  # which may leave no trace
        or (scorer.decisions["branching"] > 0 and any(map(scores.get, GAIN_SCORES)))
        or scorer.has_solved_lps
    )
    return fields


def _cut_choices(model: Model, plugin: str) -> tuple[int | None, int]:
    """The number of calls of the cut selector `plugin`, and that of SCIP's other selectors."""
    if plugin == NAME or not model.getNTotalNodes():  # ours never declines
        return 0, 0
    calls = selections_by_plugin(model)
    if not calls:
        return None, 0
    by_rule = calls.pop(plugin, 0)
    calls.pop(NAME, None)  # which then only looks on
    return by_rule, sum(calls.values())


def _branchings(model: Model, plugin: str) -> tuple[int, int]:
    """The number of decisions of the branching rule `plugin`, and of other plugins' branchings."""
    plugins = branchings_by_plugin(model)
    if plugin == BY_PRIORITIES:
        return sum(each.made for each in plugins.values()), 0
    rule = plugins.pop(plugin, Branchings(0))
    # One that ends a solve by strong branching alone has decided too.
    by_rule = max(rule.made, rule.calls) if rule.side_effects else rule.made
    return by_rule, sum(other.made for other in plugins.values())


def _node_choices(model: Model, plugin: str) -> tuple[int, int]:
    """The number of non-root nodes that the selector `plugin` chose, and that others chose."""
    chosen = max(model.getNTotalNodes() - model.getNRuns(), 0)
    if not has_stepped_down(model, plugin):
        return chosen, 0
    by_rule = min(chosen, int(model.getParam(f"nodeselection/{plugin}/nodelimit")))
    return by_rule, chosen - by_rule
