"""Refuses values that cannot change a solve of their set-up, whose curve would be flat."""

from collections.abc import Collection, Mapping, Sequence
from fnmatch import filter as matching
from functools import cache

from pyscipopt import SCIP_PARAMSETTING, Model

from branchtune._rules.setup import Setup
from branchtune._rules.spelling import KEEP_EVERY_OPTIMUM
from branchtune._rules.splits import SPLITS
from branchtune._scip.parameters import Value, strip_bare
from branchtune._sweep.values.names import SETUP_KEYS, check_key, is_parameter
from branchtune._sweep.values.numbers import Number

_BESIDE_THE_SEARCH = ("display", "table", "visual", "write", "reading", "parallel", "concurrent")
_SWITCHES = {
    "heuristics": ("heuristics/*/freq",),
    "separating": ("separating/*/freq", "constraints/*/sepafreq"),
    "presolving": ("presolving/*/maxrounds", "*/maxprerounds"),
}
"""For a group of parameters, those that turn its plugins on."""
_OFF = {"freq": -1, "sepafreq": -1, "maxrounds": 0, "maxprerounds": 0, "enable": False}
"""The value that turns a plugin off, by the last word of its switch."""
_DECISION_OF = {"cutselection": "cuts", "branching": "branching", "nodeselection": "nodes"}


def require_an_effect(
    setup: Setup, mixes: Mapping[str, Collection[str]], values: Mapping[str, Sequence[Number]]
) -> None:
    """Raises for the first name under a sweep's `values` that is out of range or has no effect.

    `mixes` has the scores that the sweep varies, by decision.
    """
    for name, numbers in values.items():
        if name in SETUP_KEYS:
            check_key(setup, name, numbers[0])
            check_key(setup, name, numbers[-1])
        if reason := _why_idle(name, setup, mixes, values):
            raise ValueError(f"{name} has no effect, as {reason}")


def _why_idle(
    name: str,
    setup: Setup,
    mixes: Mapping[str, Collection[str]],
    values: Mapping[str, Sequence[Number]],
) -> str | None:
    """Why a swept number can have no effect in a set-up, or None."""
    kind = setup.branching.candidates
    if name == "branching.max_coefficient" and kind != "disjunctions":
        return f"it limits disjunctions, and this set-up branches on {kind}"
    if name == "misc/usesymmetry" and SPLITS[kind].adds_constraints:
        return f"symmetry handling is always off with branching on {kind}"
    if name in KEEP_EVERY_OPTIMUM and not setup.cuts.check:
        return "it has to stay off beside cuts with `check: false`"
    if not is_parameter(name):
        return None
    group = name.partition("/")[0]
    if group in _BESIDE_THE_SEARCH:
        return "it does not steer the search"
    if group in _DECISION_OF:
        return _why_outranked(name, setup, mixes)
    return _why_turned_off(name, setup, values)


def _why_outranked(name: str, setup: Setup, mixes: Mapping[str, Collection[str]]) -> str | None:
    """Why a parameter of a SCIP cut selector, branching rule or node selector has no effect, if the
    set-up has another rule make that decision."""
    group, plugin, *rest = name.split("/")
    decision = _DECISION_OF[group]
    rule = setup.rules[decision]
    scores = set(mixes.get(decision) or rule.score)
    if not rest or scores == {"scip"}:
        return None
    if decision == "cuts" and setup.cuts.candidates == "none":
        return "cuts are `none`"
    if scores == {"lightest_item"} and setup.branching.candidates == "unfixed_variables":
        return None  # which runs through SCIP's own rules
    in_charge = None if decision in mixes else rule.plugin
    if decision == "cuts" and setup.cuts.is_left_to_scip:
        in_charge = in_charge or "hybrid"
    elif decision == "cuts" and setup.cuts.candidates == "scip" and "hybrid/minortho" in name:
        return None  # which our selector of SCIP's cuts obeys
    if plugin == in_charge and not name.endswith("priority"):
        return None
    return f"the rule under `{decision}` always decides; for SCIP's own, set `{decision}: scip`"


def _why_turned_off(name: str, setup: Setup, values: Mapping[str, Sequence[Number]]) -> str | None:
    """Why a SCIP parameter has no effect, if all plugins that read it are off in the
    whole sweep."""
    cuts = setup.cuts.candidates
    parameters = _parameters(setup.scip.preset, cuts == "scip") | setup.scip.parameters
    group, plugin, *rest = name.split("/")

    def is_on(switch: str) -> bool:
        settings = values.get(switch, [parameters[switch]])
        return any(value != _OFF[switch.rpartition("/")[2]] for value in settings)

    if group == "conflict":
        switches = ["conflict/enable"]
    elif group not in _SWITCHES or (group == "separating" and not rest and cuts != "none"):
        return None
    else:
        switches = [s for pattern in _SWITCHES[group] for s in matching(parameters, pattern)]
        if rest:
            switches = [s for s in switches if s.startswith(f"{group}/{plugin}/")]
    if group == "presolving" and not is_on("presolving/maxrounds"):
        switches = ["presolving/maxrounds"]
    if not switches or switches == [name] or any(map(is_on, switches)):
        return None
    if group == "separating" and cuts != "scip":
        return "SCIP's own separators are off; they run with `cuts: scip`"
    if setup.scip.preset == "bare" and group != "separating":
        return "the preset `bare` turns that part of SCIP off; set `scip: {preset: default}`"
    return f"{switches[0]} turns its plugin off; set that under scip.parameters"


@cache
def _parameters(preset: str, has_scips_cuts: bool) -> dict[str, Value]:
    """All of SCIP's parameters, as a solve has them before the user's own are set."""
    model = Model()
    if preset == "bare":
        strip_bare(model)
    if not has_scips_cuts:
        model.setSeparating(SCIP_PARAMSETTING.OFF)
    return dict(model.getParams())
