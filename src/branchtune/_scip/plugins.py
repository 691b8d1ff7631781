"""Gives a model the parameters and plugins of a set-up."""

from functools import partial

from pyscipopt import SCIP_PARAMSETTING, SCIP_STAGE, Model

from branchtune._errors import BranchtuneError
from branchtune._scip.branching import Brancher, DepthLimit
from branchtune._scip.cuts import NAME, include_cuts
from branchtune._scip.model import Layout
from branchtune._scip.nodes import NodeSelector
from branchtune._scip.parameters import HYBRID_WEIGHTS, TOP_PRIORITY, defaults, strip_bare
from branchtune._scip.recognise import find_knapsacks
from branchtune._scip.setup import SEPARATORS, Setup
from branchtune._scip.splits import SPLITS
from branchtune._sweep import Chooser


def configure(
    model: Model, layout: Layout | None, setup: Setup, chooser: Chooser
) -> DepthLimit | None:
    """Returns the depth limit's plugin, which knows afterwards whether it cut the tree short."""
    if setup.scip.preset == "bare":
        strip_bare(model)
        if layout is not None:
            _start_greedily(model, layout)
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


def _configure_cuts(model: Model, layout: Layout | None, setup: Setup, chooser: Chooser) -> None:
    cuts = setup.cuts
    if cuts.candidates == "scip":
        weights = chooser.reveal("cuts")
        if "scip" not in weights:
            model.setParams({p: float(weights.get(name, 0)) for name, p in HYBRID_WEIGHTS.items()})
        return
    model.setSeparating(SCIP_PARAMSETTING.OFF)  # first, or it would turn ours off too
    if cuts.candidates != "none":
        include_cuts(model, SEPARATORS[cuts.candidates](layout, cuts.waves), chooser, cuts.per_node)


def _configure_branching(
    model: Model, layout: Layout | None, setup: Setup, chooser: Chooser
) -> None:
    branching = setup.branching
    others = [name for name in chooser.names["branching"] if name != "lightest_item"]
    if branching.candidates == "unfixed_variables" and not chooser.uses("branching", others):
        # This score never changes, so priorities can say it with no Python at any node.
        assert layout is not None
        for position, variable in enumerate(layout.variables):
            model.chgVarBranchPriority(variable, position % len(layout.knapsacks.weights))
        return
    kind = SPLITS[branching.candidates]
    brancher = Brancher(partial(kind, model, layout, branching.max_coefficient), chooser)
    model.includeBranchrule(brancher, NAME, "best-scoring split", TOP_PRIORITY - 1, -1, 1.0)
    if kind.adds_constraints:
        model.setParam("misc/usesymmetry", 0)  # its reasoning assumes branching on variables


def attach(model: Model, setup: Setup, knapsacks: bool) -> None:
    """Configures a user's own model. `knapsacks` says that the set-up was tuned on them."""
    if model.getStage() != SCIP_STAGE.PROBLEM:
        raise BranchtuneError("attach the setting before the model is solved")
    layout = find_knapsacks(model) if knapsacks else None
    if layout is None and (rule := setup.needs_knapsacks()):
        raise BranchtuneError(f"{rule} needs a multiple knapsack model, and this one is not")
    configure(model, layout, setup, Chooser(setup.setting()))


def settings_file(setup: Setup, knapsacks: bool) -> str | None:
    """The set-up as a SCIP settings file, or None where parameters alone cannot say it."""
    if (
        setup.cuts.candidates in SEPARATORS
        or "scip" not in setup.branching.score
        or "scip" not in setup.nodes.score
        or setup.depth_limit is not None
        or (knapsacks and setup.scip.preset == "bare")  # the greedy start
    ):
        return None
    model = Model()
    configure(model, None, setup, Chooser(setup.setting()))
    lines = []
    for name, value in sorted(model.getParams().items()):
        if value != defaults()[name]:
            if isinstance(value, bool):
                value = str(value).upper()
            elif isinstance(value, str) and len(value) != 1:
                value = f'"{value}"'
            lines.append(f"{name} = {value}\n")
    return "".join(lines)
