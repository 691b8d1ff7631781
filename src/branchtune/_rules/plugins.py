"""Gives a model the parameters and plugins of a set-up, so that the rules asked for decide."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from pyscipopt import SCIP_PARAMSETTING, Model

from branchtune._common.errors import BranchtuneError
from branchtune._rules.branching import Brancher, DepthLimit
from branchtune._rules.cuts import (
    NAME,
    BestCuts,
    HybridSelector,
    Onlooker,
    Separator,
    include_separator,
)
from branchtune._rules.features import count_branchings
from branchtune._rules.nodes import NodeSelector
from branchtune._rules.scorekeeper import Scorekeeper, own_scores, require_a_cut_score
from branchtune._rules.setup import FULL_STRONG, SEPARATORS, Setup
from branchtune._rules.splits import SPLITS
from branchtune._rules.user_cuts import UserCuts
from branchtune._scip.model import Layout
from branchtune._scip.parameters import (
    HYBRID_WEIGHTS,
    TOP_PRIORITY,
    as_settings,
    changed,
    defaults,
    strip_bare,
)
from branchtune._scip.priorities import RULE_PRIORITY, put_first
from branchtune._scip.run import LINEAR_KINDS, constraint_kinds
from branchtune._sharing import Chooser

BY_PRIORITIES = "priorities"
"""Stands for a branching rule that runs as the variables' priorities, through SCIP's own rules."""
DEPTH_LIMIT = "depthlimit"
_CALLBACKS = (
    "sepaexeclp",
    "cutselselect",
    "branchexeclp",
    "branchexecps",
    "nodeselect",
    "nodecomp",
)


@dataclass
class Plugins:
    """The plugins that a set-up has given a model."""

    model: Model
    layout: Callable[[], Layout | None]
    setup: Setup
    chooser: Chooser
    keeper: Scorekeeper
    in_charge: dict[str, str] = field(default_factory=dict)
    """The name of the plugin for each decision that has a rule."""
    depth_limit: DepthLimit | None = None
    users_cuts: UserCuts | None = None

    def put_first(self) -> None:
        """Makes the rules outrank whatever the parameters that were set since have raised."""
        put_first(self.model, {d: p for d, p in self.in_charge.items() if p != BY_PRIORITIES})
        if self.depth_limit:
            self.model.setParam(f"branching/{DEPTH_LIMIT}/priority", TOP_PRIORITY)
        if FULL_STRONG in self.setup.branching.score:
            self.model.setParam("branching/vanillafullstrong/idempotent", True)

    def add_cuts(self) -> None:
        cuts, model = self.setup.cuts, self.model
        if cuts.is_left_to_scip:
            self._steer_scips_selector()
            return
        if cuts.candidates == "none":
            return
        parts = self.chooser, self.keeper, self.setup
        if cuts.candidates == "scip":
            selector: Any = HybridSelector(*parts)
        else:
            separator = self._separator()
            include_separator(model, self._timed(separator))
            selector = BestCuts(*parts, separator, cuts.per_node, cuts.normalize)
        model.includeCutsel(self._timed(selector), NAME, "takes the best cuts", RULE_PRIORITY)
        self.in_charge["cuts"] = NAME

    def _separator(self) -> Separator:
        cuts = self.setup.cuts
        if cuts.is_users:
            self.users_cuts = UserCuts(cuts, self.keeper)
            return self.users_cuts
        return SEPARATORS[cuts.candidates](self.layout, cuts.waves, cuts.scope == "local")

    def _steer_scips_selector(self) -> None:
        weights = self.chooser.reveal("cuts")
        if "scip" in weights:
            self._leave_to_scip("cuts")
            return
        for score, parameter in HYBRID_WEIGHTS.items():
            self.model.setParam(parameter, float(weights.get(score, 0)))
        self.in_charge["cuts"] = "hybrid"

    def add_onlooker(self) -> None:
        """Notes what the scores tell SCIP's own selector, which shows nothing itself."""
        is_steered = self.setup.cuts.is_left_to_scip and "scip" not in self.chooser.setting["cuts"]
        if is_steered and self.keeper.is_watching:
            onlooker = Onlooker(self.chooser, self.keeper, self.setup)
            self.model.includeCutsel(onlooker, NAME, "looks on", TOP_PRIORITY)

    def add_branching(self) -> None:
        branching, model, chooser = self.setup.branching, self.model, self.chooser
        if chooser.uses("branching", ["scip"]):
            self._leave_to_scip("branching")
            return
        scores = chooser.names["branching"]
        others = [name for name in scores if name != "lightest_item"]
        if branching.candidates == "unfixed_variables" and not chooser.uses("branching", others):
            self._branch_by_priorities()
            return
        kind = SPLITS[branching.candidates]
        brancher = Brancher(
            lambda: kind(model, self.layout(), branching.max_coefficient), chooser, self.keeper
        )
        model.includeBranchrule(self._timed(brancher), NAME, "best split", RULE_PRIORITY, -1, 1.0)
        self.in_charge["branching"] = NAME
        may_ask = own_scores(scores) or self.keeper.is_observed
        if may_ask or {"branchings", "-branchings"} & set(scores):
            count_branchings(model)

    def _branch_by_priorities(self) -> None:
        """The lightness of an item never changes, so priorities can say it with no Python."""
        layout = self.layout()
        assert layout is not None
        for position, variable in enumerate(layout.variables):
            self.model.chgVarBranchPriority(variable, position % len(layout.knapsacks.weights))
        self.keeper.note({"lightest_item": [0, 1]})
        self.in_charge["branching"] = BY_PRIORITIES

    def add_nodes(self) -> None:
        if self.chooser.uses("nodes", ["scip"]):
            self._leave_to_scip("nodes")
            return
        selector = self._timed(NodeSelector(self.chooser, self.keeper, self.setup.nodes.dive))
        self.model.includeNodesel(selector, NAME, "best node", RULE_PRIORITY, RULE_PRIORITY)
        self.model.setParam("nodeselection/childsel", "u")
        self.in_charge["nodes"] = NAME

    def add_depth_limit(self, depth: int) -> None:
        if kinds := constraint_kinds(self.model) - LINEAR_KINDS - {"and", "or", "xor"}:
            raise BranchtuneError(
                f"depth_limit cannot hold, as {min(kinds)} constraints branch unasked"
            )
        self.depth_limit = DepthLimit(depth)
        self.model.includeBranchrule(
            self.depth_limit, DEPTH_LIMIT, "fathoms deep nodes", TOP_PRIORITY, -1, 1.0
        )

    def _leave_to_scip(self, decision: str) -> None:
        if plugin := self.setup.rules[decision].plugin:
            self.in_charge[decision] = plugin

    def _timed(self, plugin: Any) -> Any:
        if self.keeper.rule_seconds is not None:
            for name in filter(partial(hasattr, plugin), _CALLBACKS):
                setattr(plugin, name, partial(self.keeper.timed, getattr(plugin, name)))
        return plugin


def configure(
    model: Model,
    layout: Callable[[], Layout | None],
    setup: Setup,
    chooser: Chooser,
    keeper: Scorekeeper,
    has_users_plugins: bool = False,
) -> Plugins:
    """Gives a model the parameters and plugins of a set-up."""
    functions = setup.functions(chooser.names)
    keeper.load(functions, setup.arguments)
    for name in functions.keys() & chooser.names["cuts"]:
        require_a_cut_score(functions[name])
    with _sparing_users_plugins(model) if has_users_plugins else nullcontext():
        if setup.scip.preset == "bare":
            strip_bare(model)
        if setup.cuts.candidates != "scip":
            model.setSeparating(SCIP_PARAMSETTING.OFF)  # first, or it would turn ours off too
    if setup.scip.preset == "bare" and (knapsacks := layout()):
        _start_greedily(model, knapsacks)
    plugins = Plugins(model, layout, setup, chooser, keeper)
    plugins.add_cuts()
    plugins.add_branching()
    plugins.add_nodes()
    if setup.depth_limit is not None:
        plugins.add_depth_limit(setup.depth_limit)
    model.setParams(setup.scip.parameters)
    if SPLITS[setup.branching.candidates].adds_constraints:
        model.setParam("misc/usesymmetry", 0)  # its reasoning assumes branching on variables
    plugins.put_first()
    plugins.add_onlooker()
    return plugins


@contextmanager
def _sparing_users_plugins(model: Model) -> Iterator[None]:
    """Undoes what the block does to plugins that the model brought, which are part of it."""
    theirs = {name: value for name, value in model.getParams().items() if name not in defaults()}
    yield
    model.setParams(theirs)


def _start_greedily(model: Model, layout: Layout) -> None:
    """Adds a greedy solution, as directed cutoff needs one and no heuristic is left."""
    start = model.createSol()
    for packed in layout.knapsacks.greedy():
        model.setSolVal(start, layout.variables[packed], 1)
    model.addSol(start)


def parameters_for(setup: Setup) -> dict[str, Any]:
    """A set-up that needs no plugin, as SCIP's parameters."""
    model = Model()
    configure(model, lambda: None, setup, Chooser(setup.setting()), Scorekeeper())
    return changed(model)


def settings_file(setup: Setup) -> str:
    """A set-up that needs no plugin, as a SCIP settings file."""
    return as_settings(parameters_for(setup))
