"""One solve: gives a model the parameters and plugins of a set-up, and returns its outcome."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, NamedTuple

from pyscipopt import SCIP_PARAMSETTING, Model

from branchtune._common.errors import BranchtuneError
from branchtune._models import ModelText, Problem
from branchtune._rules.branching import Brancher, DepthLimit
from branchtune._rules.cuts import (
    NAME,
    BestCuts,
    HybridSelector,
    Onlooker,
    Selector,
    include_separator,
)
from branchtune._rules.nodes import NodeSelector
from branchtune._rules.scorekeeper import Scorekeeper
from branchtune._rules.setup import SEPARATORS, Setup
from branchtune._rules.splits import SPLITS
from branchtune._scip.model import Layout, build
from branchtune._scip.parameters import (
    HYBRID_WEIGHTS,
    TOP_PRIORITY,
    as_settings,
    changed,
    strip_bare,
)
from branchtune._scip.run import (
    LINEAR_KINDS,
    FirstRoot,
    constraint_kinds,
    cuts_applied,
    is_verified,
    lp_iterations,
    optimize,
    reseed,
    status_of,
)
from branchtune._sharing import Chooser

_CALLBACKS = ("cutselselect", "branchexeclp", "nodeselect", "nodecomp")


def configure(
    model: Model,
    layout: Callable[[], Layout | None],
    setup: Setup,
    chooser: Chooser,
    keeper: Scorekeeper | None = None,
) -> list[Any]:
    """Gives a model the parameters and plugins of a set-up, and returns the plugins."""
    keeper = keeper or Scorekeeper()
    if setup.scip.preset == "bare":
        strip_bare(model)
        if found := layout():
            _start_greedily(model, found)
    plugins: list[Any] = [_configure_cuts(model, layout, setup, chooser, keeper)]
    if not chooser.uses("branching", ["scip"]):
        plugins.append(_configure_branching(model, layout, setup, chooser, keeper))
    if not chooser.uses("nodes", ["scip"]):
        plugins.append(selector := NodeSelector(chooser, keeper, setup.nodes.dive))
        model.includeNodesel(selector, NAME, "best-scoring node", TOP_PRIORITY, TOP_PRIORITY)
        model.setParam("nodeselection/childsel", "u")
    if setup.depth_limit is not None:
        for kind in constraint_kinds(model) - LINEAR_KINDS - {"and", "or", "xor"}:
            raise BranchtuneError(f"depth_limit cannot hold, as {kind} constraints branch unasked")
        plugins.append(limit := DepthLimit(setup.depth_limit))
        model.includeBranchrule(limit, "depthlimit", "fathoms deep nodes", TOP_PRIORITY, -1, 1.0)
    model.setParams(setup.scip.parameters)
    for plugin, name in product(plugins, _CALLBACKS if keeper.is_timed else ()):
        if hasattr(plugin, name):
            setattr(plugin, name, partial(keeper.timed, getattr(plugin, name)))
    return plugins


def _start_greedily(model: Model, layout: Layout) -> None:
    """Adds a greedy solution, as directed cutoff needs one and no heuristic is left."""
    start = model.createSol()
    for packed in layout.knapsacks.greedy():
        model.setSolVal(start, layout.variables[packed], 1)
    model.addSol(start)


def _configure_cuts(
    model: Model,
    layout: Callable[[], Layout | None],
    setup: Setup,
    chooser: Chooser,
    keeper: Scorekeeper,
) -> Selector | None:
    cuts = setup.cuts
    if cuts.is_left_to_scip:
        weights = chooser.reveal("cuts")
        if "scip" not in weights:
            model.setParams({p: float(weights.get(name, 0)) for name, p in HYBRID_WEIGHTS.items()})
            if keeper.is_watching:
                model.includeCutsel(
                    Onlooker(chooser, keeper, setup), NAME, "looks on", TOP_PRIORITY
                )
        return None
    selector: Selector = HybridSelector(chooser, keeper, setup)
    if cuts.candidates != "scip":
        model.setSeparating(SCIP_PARAMSETTING.OFF)  # first, or it would turn ours off too
        if cuts.candidates == "none":
            return None
        separator = SEPARATORS[cuts.candidates](layout, cuts.waves, cuts.scope == "local")
        include_separator(model, separator)
        selector = BestCuts(chooser, keeper, setup, separator, cuts.per_node, cuts.normalize)
    model.includeCutsel(selector, NAME, "takes the best-scoring cuts", TOP_PRIORITY)
    return selector


def _configure_branching(
    model: Model,
    layout: Callable[[], Layout | None],
    setup: Setup,
    chooser: Chooser,
    keeper: Scorekeeper,
) -> Brancher | None:
    branching = setup.branching
    others = [name for name in chooser.names["branching"] if name != "lightest_item"]
    if branching.candidates == "unfixed_variables" and not chooser.uses("branching", others):
        # This score never changes, so priorities can say it with no Python at any node.
        found = layout()
        assert found is not None
        for position, variable in enumerate(found.variables):
            model.chgVarBranchPriority(variable, position % len(found.knapsacks.weights))
        keeper.note({"lightest_item": [0, 1]})
        return None
    kind = SPLITS[branching.candidates]
    brancher = Brancher(lambda: kind(model, layout(), branching.max_coefficient), chooser, keeper)
    model.includeBranchrule(brancher, NAME, "best-scoring split", TOP_PRIORITY - 1, -1, 1.0)
    if kind.adds_constraints:
        model.setParam("misc/usesymmetry", 0)  # its reasoning assumes branching on variables
    return brancher


def settings_file(setup: Setup) -> str:
    """A set-up that needs no plugin, as a SCIP settings file."""
    model = Model()
    configure(model, lambda: None, setup, Chooser(setup.setting()))
    return as_settings(changed(model))


class Limits(NamedTuple):
    nodes: int
    seconds: float | None = None


class Outcome(NamedTuple):
    nodes: int
    lp_iterations: int
    status: str
    objective: float | None
    verified: bool = True
    """Whether the best solution, if there is one, is feasible in the model as it was read."""
    bound: float | None = None
    gap: float | None = None
    root_bound: float | None = None
    cuts: int | None = None
    """The cuts that entered the LP. A stored solve may lack this and the three bounds."""


def solve(
    problem: Problem,
    setup: Setup | None,
    chooser: Chooser | None,
    limits: Limits,
    seed: int = 0,
    prepare: Callable[[Model], None] | None = None,
    keeper: Scorekeeper | None = None,
) -> Outcome:
    """Solves with the chooser's weights, or with untouched SCIP where there is no set-up.

    Seed 0 is SCIP's own. Any other also permutes the variables and constraints. `prepare` gets the
    model just before, with all of SCIP's plugins.
    """
    is_lean = setup is not None and setup.is_lean()
    parameters = setup.scip.parameters if setup else {}
    with build(problem, is_lean and not prepare, parameters) as (model, layout):
        plugins = (
            configure(model, lambda: layout, setup, chooser, keeper) if setup and chooser else []
        )
        _restrict(model, limits, seed)
        root = FirstRoot(None if is_lean else model)
        if prepare:
            prepare(model)
        optimize(model)
        outcome = measure(model, root, verify=isinstance(problem, ModelText))
    is_cut_short = any(isinstance(plugin, DepthLimit) and plugin.reached for plugin in plugins)
    if is_cut_short and outcome.status in ("optimal", "infeasible"):
        return outcome._replace(status="depth_limit")
    if outcome.status == "inforunbd":
        return outcome._replace(status=_infeasible_or_unbounded(problem, limits))
    return outcome


def measure(model: Model, root: FirstRoot, verify: bool) -> Outcome:
    """The outcome of a model that has been solved. What is infinite is None."""
    status = status_of(model)
    has_value = model.getNSols() > 0 and status not in ("unbounded", "inforunbd")
    values = (model.getDualbound(), model.getGap(), root.bound(model))
    bound, gap, root_bound = (None if model.isInfinity(abs(value)) else value for value in values)
    return Outcome(
        model.getNTotalNodes(),
        lp_iterations(model),
        status,
        model.getPrimalbound() if has_value else None,
        not (has_value and verify) or is_verified(model),
        bound,
        gap,
        root_bound,
        cuts_applied(model),
    )


def _restrict(model: Model, limits: Limits, seed: int) -> None:
    model.setParam("misc/catchctrlc", False)  # SCIP would return a short tree as if all were well
    model.setParam("limits/totalnodes", limits.nodes)
    if limits.seconds is not None:
        model.setParam("limits/time", limits.seconds)
    reseed(model, seed, permute=seed > 0)


def _infeasible_or_unbounded(problem: Problem, limits: Limits) -> str:
    """Tells the two apart, where presolve did not, by looking for any solution."""
    with build(problem) as (model, _):
        model.setObjective(0.0)
        _restrict(model, limits, 0)
        optimize(model)
        return "unbounded" if model.getNSols() else status_of(model)
