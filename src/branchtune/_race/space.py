"""What a race may change in SCIP. Nothing here can change a solve's answer."""

import re
from collections.abc import Collection, Sequence
from functools import cache

from branchtune._race.search.space import Change, Space
from branchtune._rules.named_rules import EXCLUDE_A_RULE, NAMED_RULES
from branchtune._rules.setup import Setup
from branchtune._rules.spelling import parse_setup
from branchtune._scip.parameters import HYBRID_WEIGHTS, Value, defaults, emphasis
from branchtune._scip.profile import HEURISTICS

_FIRST = 10**6
"""A priority above those of SCIP's own branching rules and node selectors."""
RULES = "rules"
"""Stands for every change that is a branching rule of ours."""


def _off(kind: str, *names: str) -> dict[str, Value]:
    """The parameters that switch some plugins of one kind off."""
    return {f"{kind}/{name}/freq": -1 for name in names}


def _only(*separators: str) -> dict[str, Value]:
    """The parameters that switch off all separators but these."""
    kept = _off("separating", *separators)
    return {k: v for k, v in emphasis("separating", "off").items() if k not in kept}


def _weights(**weights: float) -> dict[str, Value]:
    """The parameters for these weights of SCIP's cut selector, and 0 for the others."""
    return {HYBRID_WEIGHTS[name]: float(weights.get(name, 0)) for name in HYBRID_WEIGHTS}


_GOMORY = ("gomory", "gomorymi", "strongcg")
_AGGREGATION = ("aggregation", "cmir", "flowcover", "knapsackcover")
_SEPARATORS = ("aggregation", "gomory", "zerohalf", "clique", "mcf", "impliedbounds", "mixing")
_COSTLY = ("rens", "alns", "rins", "feaspump", "farkasdiving", "conflictdiving", "subnlp")
_UPGRADES = ("knapsack", "logicor", "setppc", "varbound", "xor")


def _heuristics(level: str) -> dict[str, Value]:
    """The parameters of SCIP's heuristics emphasis `level`, without those of `completesol`, which
    completes a user's partial solution."""
    return {k: v for k, v in emphasis("heuristics", level).items() if "/completesol/" not in k}


def _heuristics_once(at_the_root: bool) -> dict[str, Value]:
    """The parameters that run each heuristic only at its first depth (frequency 0), or with
    `at_the_root` only at the root node."""
    found: dict[str, Value] = {}
    for name in filter(re.compile(r"heuristics/\w+/freq").fullmatch, defaults()):
        frequency = -1 if at_the_root and defaults()[f"{name}ofs"] else 0
        if int(defaults()[name]) > frequency:
            found[name] = frequency
    plunging = set(HEURISTICS["diving"]) - {"farkasdiving"}  # they wait for the end of a plunge
    return found | _off("heuristics", *sorted(plunging)) if at_the_root else found


def _more_tree_cuts() -> dict[str, Value]:
    """The parameters that run the Gomory and aggregation separators at every second depth of the
    tree, with no exponential back-off."""
    steps = {"freq": 2, "expbackoff": 1}
    return {f"separating/{name}/{k}": steps[k] for name in (*_GOMORY, *_AGGREGATION) for k in steps}


@cache
def changes() -> list[Change]:
    """All changes to SCIP's defaults that the tuner can try.

    Where two set the same parameter, the later one wins.
    """
    # fmt: off
    table = [
        ("separating", "off", emphasis("separating", "off"), "separating",
            ("separating", "many rounds", "tree cuts")),
        ("separating", "fast", emphasis("separating", "fast"), "separating"),
        ("separating", "Gomory only", _only(*_GOMORY), "separating", (), "gomory: off"),
        ("separating", "aggregation only", _only(*_AGGREGATION), "separating", (),
            "aggregation: off"),
        ("separating", "aggressive", emphasis("separating", "aggressive")),
        ("root rounds", "1", {"separating/maxroundsroot": 1}, "separating"),
        ("root rounds", "5", {"separating/maxroundsroot": 5}, "many rounds"),
        ("root rounds", "15", {"separating/maxroundsroot": 15}, "many rounds"),
        ("root stalling", "2", {"separating/maxstallroundsroot": 2}, "separating"),
        ("root stalling", "30", {"separating/maxstallroundsroot": 30}, "separating"),
        ("root cuts", "100 a round", {"separating/maxcutsroot": 100}, "separating"),
        ("tree cuts", "off", {"separating/maxrounds": 0}, "tree cuts"),
        ("tree cuts", "more", _more_tree_cuts(), "tree cuts"),
        ("tree cuts", "no Gomory or aggregation",
            {"separating/gomory/freq": 2, "separating/aggregation/freq": 2}, "tree cuts"),
        *((name, "off", _off("separating", name), f"separating/{name}") for name in _SEPARATORS),
        ("rapid learning", "off", _off("separating", "rapidlearning"),
            "separating/rapidlearning"),
        ("cut weights", "efficacy", _weights(efficacy=1), "separating"),
        ("cut weights", "parallelism", _weights(efficacy=0.5, parallelism=1), "separating"),
        ("cut weights", "directed cutoff", _weights(efficacy=0.5, directed_cutoff=1), "separating"),
        ("cut weights", "integral support", _weights(efficacy=0.5, integral_support=1),
            "separating"),
        ("heuristics", "off", _heuristics("off"), "heuristics"),
        ("heuristics", "fast", _heuristics("fast"), "heuristics"),
        ("heuristics", "aggressive", emphasis("heuristics", "aggressive")),
        ("heuristics", "root only", _heuristics_once(at_the_root=True), "heuristics"),
        ("heuristics", "at their first depth", _heuristics_once(False), "heuristics"),
        *((kind, "off", _off("heuristics", *names), kind) for kind, names in HEURISTICS.items()),
        *((name, "off", _off("heuristics", name), f"heuristics/{name}") for name in _COSTLY),
        ("presolving", "off", emphasis("presolving", "off"), "presolving"),
        ("presolving", "fast", emphasis("presolving", "fast"), "presolving"),
        ("presolving", "aggressive", emphasis("presolving", "aggressive")),
        ("probing", "off", {"propagating/probing/maxprerounds": 0}, "presolver/probing"),
        ("restarts", "off", {"presolving/maxrestarts": 0, "estimation/restarts/restartpolicy": "n"},
            "restarts"),
        ("symmetry", "off", {"misc/usesymmetry": 0}, "presolver/symmetry"),
        ("conflicts", "off", {"conflict/enable": False}, "conflicts"),
        ("conflicts", "propagation only",
            {"conflict/useinflp": "o", "conflict/useboundlp": "o", "conflict/usesb": False,
             "conflict/usepseudo": False}, "conflicts"),
        ("propagation", "root only", {"propagating/maxrounds": 0}, "tree"),
        ("branching", "pseudo-costs", {"branching/pscost/priority": _FIRST}, "branching"),
        ("branching", "little strong branching",
            {"branching/relpscost/maxreliable": 1.0, "branching/relpscost/inititer": 10},
            "branching"),
        ("branching", "more strong branching",
            {"branching/relpscost/minreliable": 4.0, "branching/relpscost/maxreliable": 12.0,
             "branching/relpscost/sbiterquot": 1.0}, "branching"),
        ("branching", "full strong", {"branching/fullstrong/priority": _FIRST}, "branching"),
        ("branching", "inference", {"branching/inference/priority": _FIRST}, "branching"),
        ("branching", "most fractional", {"branching/mostinf/priority": _FIRST}, "branching"),
        *(("branching", name, {}, "branching", (), "", True) for name in NAMED_RULES),
        *(("branching score", f"linear, {mu:g}",
           {"branching/scorefunc": "s", "branching/scorefac": mu}, "branching")
            for mu in (0.0, 0.167, 0.5, 1.0)),
        ("nodes", "depth first", {"nodeselection/dfs/stdpriority": _FIRST}, "tree"),
        ("nodes", "best bound", {"nodeselection/bfs/stdpriority": _FIRST}, "tree"),
        ("nodes", "restarted depth first", {"nodeselection/restartdfs/stdpriority": _FIRST},
            "tree"),
        ("first child", "up", {"nodeselection/childsel": "u"}, "tree"),
        ("first child", "down", {"nodeselection/childsel": "d"}, "tree"),
        ("binaries", "first", {"branching/preferbinary": True}, "tree"),
        ("pricing", "steepest edge", {"lp/pricing": "s"}, "lp"),
        ("pricing", "quick steepest edge", {"lp/pricing": "q"}, "lp"),
        ("pricing", "devex", {"lp/pricing": "d"}, "lp"),
        ("first LP", "primal simplex", {"lp/initalgorithm": "p"}, "first LP"),
        ("LP scaling", "off", {"lp/scaling": 0}, "lp"),
        ("upgrades", "off", {f"constraints/linear/upgrade/{kind}": False for kind in _UPGRADES}),
    ]
    # fmt: on
    return [Change(*row) for row in table]  # type: ignore[arg-type]


def names_for(change: Change) -> set[str]:
    """The names by which `only` and `without` in the config can refer to a change."""
    return {change.group, change.name, RULES} if change.is_rule else {change.group, change.name}


def setup_of(space: Space, setting: Sequence[str]) -> Setup:
    """The set-up with a setting's parameters and its rule."""
    rule = space.rule_in(setting)
    setup = parse_setup({"branching": rule.option if rule else None})
    return setup.with_parameters(space.parameters(setting))


def as_code(change: Change) -> str:
    """The PySCIPOpt code that applies a change.

    It lists single parameters, as SCIP's emphasis settings would also affect a user's plugins.
    """
    if change.is_rule:
        return "add_branching_rule(model)"
    entries = [f"{name!r}: {value!r}" for name, value in change.parameters.items()]
    if len(entries) == 1:
        return f"model.setParams({{{entries[0]}}})"
    return "\n".join(["model.setParams({", *(f"    {entry}," for entry in entries), "})"])


def open_to(change: Change, fixed: Collection[str]) -> Change | None:
    """The change without the parameters that the user has `fixed`, or None if it then has no effect
    or would override their branching rule."""
    if change.is_rule:  # it would outrank the user's own choice among SCIP's rules
        return None if any(map(re.compile(_SWITCHES_OFF["branching"]).fullmatch, fixed)) else change
    free = {name: value for name, value in change.parameters.items() if name not in fixed}
    moves = any(value != defaults()[name] for name, value in free.items())
    return change._replace(parameters=free) if moves else None


_SWITCHES_OFF = {
    "separating": r"separating/(maxrounds|maxbounddist)",
    "propagating": r"(propagating|presolving)/maxrounds",
    "presolving": r"presolving/maxrounds",
    "constraints": r"(separating|propagating|presolving)/(maxrounds|maxbounddist)",
    "branching": r"branching/\w+/priority",
    "nodeselection": r"nodeselection/\w+/stdpriority",
    "conflict": r"conflict/(enable|use\w+)",
}
"""The parameters that would silence or overrule a user's own plugin, for each kind."""
_MORE_REDUCTIONS = ("presolving: aggressive", "separating: aggressive", "tree cuts: more")
_HIDES_PART_OF_THE_MODEL = {"constraints", "pricers", "benders"}


def protected(plugins: Collection[str]) -> set[str]:
    """The parameters that tuning must not change, as they would disable or overrule a user's
    plugins of these kinds.

    Changes name only SCIP's own plugins, so unlike its emphasis settings they reach no others.
    """
    pattern = re.compile("|".join(_SWITCHES_OFF.get(kind, "") for kind in plugins))
    return set(filter(pattern.fullmatch, defaults()))


def unsafe(plugins: Collection[str]) -> Collection[str]:
    """The names of the changes that must not be tried on a model with these kinds of user plugin,
    such as pricers or branching rules."""
    hides_a_part = _HIDES_PART_OF_THE_MODEL & set(plugins)
    excludes_rules = set(EXCLUDE_A_RULE) & set(plugins)
    return [*(_MORE_REDUCTIONS if hides_a_part else ()), *([RULES] if excludes_rules else ())]
