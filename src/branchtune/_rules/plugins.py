"""Gives a model the parameters and plugins of a set-up."""

from collections.abc import Callable

from pyscipopt import SCIP_PARAMSETTING, Model

from branchtune._rules.branching import Brancher, DepthLimit
from branchtune._rules.cuts import NAME, BestCuts, HybridSelector, Selector, include_separator
from branchtune._rules.nodes import NodeSelector
from branchtune._rules.setup import SEPARATORS, Setup
from branchtune._rules.splits import SPLITS
from branchtune._scip.model import Layout
from branchtune._scip.parameters import HYBRID_WEIGHTS, TOP_PRIORITY, changed, strip_bare
from branchtune._scip.settings import as_settings
from branchtune._sharing import Chooser


def configure(
    model: Model, layout: Callable[[], Layout | None], setup: Setup, chooser: Chooser
) -> DepthLimit | None:
    """Returns the depth limit's plugin, which knows afterwards whether it cut the tree short."""
    if setup.scip.preset == "bare":
        strip_bare(model)
        if found := layout():
            _start_greedily(model, found)
    _configure_cuts(model, layout, setup, chooser)
    if not chooser.uses("branching", ["scip"]):
        _configure_branching(model, layout, setup, chooser)
    if not chooser.uses("nodes", ["scip"]):
        selector = NodeSelector(chooser, setup.nodes.dive)
        model.includeNodesel(selector, NAME, "best-scoring node", TOP_PRIORITY, TOP_PRIORITY)
        model.setParam("nodeselection/childsel", "u")
    limit = None
    if setup.depth_limit is not None:
        limit = DepthLimit(setup.depth_limit)
        model.includeBranchrule(limit, "depthlimit", "fathoms deep nodes", TOP_PRIORITY, -1, 1.0)
    model.setParams(setup.scip.parameters)
    return limit


def _start_greedily(model: Model, layout: Layout) -> None:
    """Directed cutoff needs an incumbent, and the bare set-up has no heuristic to find one."""
    start = model.createSol()
    for packed in layout.knapsacks.greedy():
        model.setSolVal(start, layout.variables[packed], 1)
    model.addSol(start)


def _configure_cuts(
    model: Model, layout: Callable[[], Layout | None], setup: Setup, chooser: Chooser
) -> None:
    cuts = setup.cuts
    if cuts.is_left_to_scip:
        weights = chooser.reveal("cuts")
        if "scip" not in weights:
            model.setParams({p: float(weights.get(name, 0)) for name, p in HYBRID_WEIGHTS.items()})
        return
    selector: Selector = HybridSelector(chooser, setup)
    if cuts.candidates != "scip":
        model.setSeparating(SCIP_PARAMSETTING.OFF)  # first, or it would turn ours off too
        if cuts.candidates == "none":
            return
        separator = SEPARATORS[cuts.candidates](layout, cuts.waves, cuts.scope == "local")
        include_separator(model, separator)
        selector = BestCuts(chooser, setup, separator, cuts.per_node, cuts.normalize)
    model.includeCutsel(selector, NAME, "takes the best-scoring cuts", TOP_PRIORITY)


def _configure_branching(
    model: Model, layout: Callable[[], Layout | None], setup: Setup, chooser: Chooser
) -> None:
    branching = setup.branching
    others = [name for name in chooser.names["branching"] if name != "lightest_item"]
    if branching.candidates == "unfixed_variables" and not chooser.uses("branching", others):
        # This score never changes, so priorities can say it with no Python at any node.
        found = layout()
        assert found is not None
        for position, variable in enumerate(found.variables):
            model.chgVarBranchPriority(variable, position % len(found.knapsacks.weights))
        return
    kind = SPLITS[branching.candidates]
    brancher = Brancher(lambda: kind(model, layout(), branching.max_coefficient), chooser)
    model.includeBranchrule(brancher, NAME, "best-scoring split", TOP_PRIORITY - 1, -1, 1.0)
    if kind.adds_constraints:
        model.setParam("misc/usesymmetry", 0)  # its reasoning assumes branching on variables


def settings_file(setup: Setup) -> str:
    """A set-up that needs no plugin, as a SCIP settings file."""
    model = Model()
    configure(model, lambda: None, setup, Chooser(setup.setting()))
    return as_settings(changed(model))
