"""What a race may change in SCIP. Nothing here can change a solve's answer."""

import re
from collections.abc import Mapping
from functools import cache

from branchtune._race.profile import HEURISTICS
from branchtune._race.search import Change
from branchtune._scip.parameters import HYBRID_WEIGHTS, Value, defaults, emphasis

_FIRST = 10**6
"""A priority above those of SCIP's own branching rules and node selectors."""

_CAN_CHANGE_THE_ANSWER = re.compile(
    r"^(numerics|limits|exact|certificate|reading|timing|randomization|concurrent|parallel"
    r"|reoptimization|benders|write|visual)/"
    r"|tol$|tolerance|feastol|epsilon|^lp/(check\w+|solvefreq|solvedepth|\w*iterlim)$"
    r"|^misc/(?!usesymmetry|allow\w+dualreds)|^constraints/countsols/(?!sepafreq)"
)


def can_change_the_answer(parameter: str) -> bool:
    return bool(_CAN_CHANGE_THE_ANSWER.search(parameter))


def _off(kind: str, *names: str) -> dict[str, Value]:
    return {f"{kind}/{name}/freq": -1 for name in names}


def _only(*separators: str) -> dict[str, Value]:
    kept = _off("separating", *separators)
    return {k: v for k, v in emphasis("separating", "off").items() if k not in kept}


def _weights(**weights: float) -> dict[str, Value]:
    return {HYBRID_WEIGHTS[name]: float(weights.get(name, 0)) for name in HYBRID_WEIGHTS}


_GOMORY = ("gomory", "gomorymi", "strongcg")
_AGGREGATION = ("aggregation", "cmir", "flowcover", "knapsackcover")
_SEPARATORS = ("aggregation", "gomory", "zerohalf", "clique", "mcf", "impliedbounds", "mixing")
_COSTLY = ("rens", "alns", "rins", "feaspump", "farkasdiving", "conflictdiving", "subnlp")


@cache
def changes() -> list[Change]:
    """A row is a knob, an option, its parameters, the part of SCIP that it needs, and its promise.
    Without a promise, it is tried as early as that part is costly. Later rows override earlier."""
    # fmt: off
    table = [
        ("separating", "off", emphasis("separating", "off"), "separating"),
        ("separating", "fast", emphasis("separating", "fast"), "separating", 0.15),
        ("separating", "Gomory only", _only(*_GOMORY), "separating/gomory", 0.1),
        ("separating", "aggregation only", _only(*_AGGREGATION), "separating/aggregation", 0.08),
        ("separating", "aggressive", emphasis("separating", "aggressive"), "", 0.03),
        ("root rounds", "1", {"separating/maxroundsroot": 1}, "separating", 0.12),
        ("root rounds", "5", {"separating/maxroundsroot": 5}, "many rounds"),
        ("root rounds", "15", {"separating/maxroundsroot": 15}, "many rounds", 0.12),
        ("root stalling", "2", {"separating/maxstallroundsroot": 2}, "separating", 0.08),
        ("root stalling", "30", {"separating/maxstallroundsroot": 30}, "separating", 0.02),
        ("root cuts", "100 a round", {"separating/maxcutsroot": 100}, "separating", 0.03),
        ("tree cuts", "off", {"separating/maxrounds": 0}, "tree cuts", 0.1),
        ("tree cuts", "more", {"separating/gomory/freq": 2, "separating/aggregation/freq": 2},
            "tree cuts", 0.02),
        *((name, "off", _off("separating", name), f"separating/{name}") for name in _SEPARATORS),
        ("rapid learning", "off", _off("separating", "rapidlearning"), "separating/rapidlearning"),
        ("cut weights", "efficacy", _weights(efficacy=1), "separating", 0.02),
        ("cut weights", "parallelism", _weights(efficacy=0.5, parallelism=1), "separating", 0.03),
        ("cut weights", "directed cutoff", _weights(efficacy=0.5, directed_cutoff=1),
            "separating", 0.03),
        ("cut weights", "integral support", _weights(efficacy=0.5, integral_support=1),
            "separating", 0.02),
        ("heuristics", "off", emphasis("heuristics", "off"), "heuristics"),
        ("heuristics", "fast", emphasis("heuristics", "fast"), "heuristics"),
        ("heuristics", "aggressive", emphasis("heuristics", "aggressive"), "", 0.03),
        *((kind, "off", _off("heuristics", *names), kind) for kind, names in HEURISTICS.items()),
        *((name, "off", _off("heuristics", name), f"heuristics/{name}") for name in _COSTLY),
        ("presolving", "off", emphasis("presolving", "off"), "presolving", 0.08),
        ("presolving", "fast", emphasis("presolving", "fast"), "presolving"),
        ("presolving", "aggressive", emphasis("presolving", "aggressive"), "", 0.03),
        ("probing", "off", {"propagating/probing/maxprerounds": 0}, "presolver/probing"),
        ("restarts", "off", {"presolving/maxrestarts": 0, "estimation/restarts/restartpolicy": "n"},
            "restarts"),
        ("symmetry", "off", {"misc/usesymmetry": 0}, "presolver/symmetry"),
        ("conflicts", "off", {"conflict/enable": False}, "conflicts"),
        ("propagation", "root only", {"propagating/maxrounds": 0}, "tree", 0.04),
        ("branching", "pseudo-costs", {"branching/pscost/priority": _FIRST}, "branching"),
        ("branching", "little strong branching",
            {"branching/relpscost/maxreliable": 1.0, "branching/relpscost/inititer": 10},
            "branching"),
        ("branching", "more strong branching",
            {"branching/relpscost/minreliable": 4.0, "branching/relpscost/maxreliable": 12.0,
             "branching/relpscost/sbiterquot": 1.0}, "branching", 0.03),
        ("branching", "full strong", {"branching/fullstrong/priority": _FIRST}, "branching", 0.02),
        ("branching", "inference", {"branching/inference/priority": _FIRST}, "branching", 0.04),
        ("branching", "most fractional", {"branching/mostinf/priority": _FIRST}, "branching", 0.03),
        *(("branching score", f"linear, {mu:g}",
           {"branching/scorefunc": "s", "branching/scorefac": mu}, "branching", 0.03)
            for mu in (0.0, 0.167, 0.5, 1.0)),
        ("nodes", "depth first", {"nodeselection/dfs/stdpriority": _FIRST}, "tree", 0.06),
        ("nodes", "best bound", {"nodeselection/bfs/stdpriority": _FIRST}, "tree", 0.05),
        ("nodes", "restarted depth first", {"nodeselection/restartdfs/stdpriority": _FIRST},
            "tree", 0.02),
        ("first child", "up", {"nodeselection/childsel": "u"}, "tree", 0.03),
        ("first child", "down", {"nodeselection/childsel": "d"}, "tree", 0.02),
        ("pricing", "steepest edge", {"lp/pricing": "s"}, "lp", 0.05),
        ("pricing", "quick steepest edge", {"lp/pricing": "q"}, "lp", 0.07),
        ("pricing", "devex", {"lp/pricing": "d"}, "lp", 0.04),
        ("first LP", "primal simplex", {"lp/initalgorithm": "p"}, "first LP"),
        ("LP scaling", "off", {"lp/scaling": 0}, "lp", 0.02),
    ]
    # fmt: on
    return [Change(*row) for row in table]  # type: ignore[arg-type]


def open_to(change: Change, fixed: Mapping[str, Value]) -> Change | None:
    """The change without the user's own parameters, or None if that leaves it nothing to do."""
    free = {name: value for name, value in change.parameters.items() if name not in fixed}
    moves = any(value != defaults()[name] for name, value in free.items())
    return change._replace(parameters=free) if moves else None
