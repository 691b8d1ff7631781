"""Gives a model the parameters and plugins of a set-up, so that the rules asked for decide."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from pyscipopt import SCIP_PARAMSETTING, SCIP_STAGE, Model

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
from branchtune._rules.nodes import NodeComparator, NodeSelector
from branchtune._rules.scorer import Scorer, own_scores, require_a_cut_score
from branchtune._rules.setup import FULL_STRONG, SEPARATORS, Setup
from branchtune._rules.spelling import with_chosen_keys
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
    scorer: Scorer
    in_charge: dict[str, str] = field(default_factory=dict)
    """The name of the plugin for each decision that has a rule."""
    depth_limit: DepthLimit | None = None
    users_cuts: UserCuts | None = None

    def put_first(self) -> None:
        """Gives the set-up's rules top priority, above any priorities that parameters have set.

        It also turns off the side effects of full strong branching, where that is the rule.
        """
        put_first(self.model, {d: p for d, p in self.in_charge.items() if p != BY_PRIORITIES})
        if self.depth_limit:
            self.model.setParam(f"branching/{DEPTH_LIMIT}/priority", TOP_PRIORITY)
        if FULL_STRONG in self.setup.branching.score:
            self.model.setParam("branching/vanillafullstrong/idempotent", True)

    def with_cheap_calls(self) -> AbstractContextManager[None]:
        """A context for a solve that cuts the overhead of calling the user's separator or
        comparator."""
        busiest = self.setup.cuts.separated if self.users_cuts else self.setup.nodes.compare
        return self.scorer.staying_with(busiest) if busiest else nullcontext()

    def add_cuts(self) -> None:
        """Gives the model the separator and the cut selector that the set-up asks for."""
        cuts, model = self.setup.cuts, self.model
        separator = self._separator()
        if separator:
            include_separator(model, self._timed(separator))
        if cuts.is_left_to_scip:
            self._steer_scips_selector()
            return
        parts = self.chooser, self.scorer, self.setup
        if cuts.candidates == "scip":
            selector: Any = HybridSelector(*parts)
        elif separator:
            selector = BestCuts(*parts, separator, cuts.per_node, cuts.normalize)
        else:
            return
        model.includeCutsel(self._timed(selector), NAME, "takes the best cuts", RULE_PRIORITY)
        self.in_charge["cuts"] = NAME

    def _separator(self) -> Separator | None:
        """The separator for the set-up's kind of cut, or None if ours offers none."""
        cuts = self.setup.cuts
        if cuts.is_users:
            self.users_cuts = UserCuts(cuts, self.scorer)
            return self.users_cuts
        if cuts.separated is None:
            return None
        kind = SEPARATORS[cuts.separated]
        return kind(cuts.waves, cuts.scope == "local", bool(cuts.beside_scips))

    def _steer_scips_selector(self) -> None:
        """Sets the cut weights as parameters of SCIP's hybrid selector, unless the score is
        SCIP's."""
        weights = self.chooser.reveal("cuts")
        if "scip" in weights:
            self._leave_to_scip("cuts")
            return
        for score, parameter in HYBRID_WEIGHTS.items():
            self.model.setParam(parameter, float(weights.get(score, 0)))
        self.in_charge["cuts"] = "hybrid"

    def add_onlooker(self) -> None:
        """Includes a cut selector that only notes the scores, where SCIP's selects by our
        weights."""
        is_steered = self.setup.cuts.is_left_to_scip and "scip" not in self.chooser.setting["cuts"]
        if is_steered and self.scorer.is_watching:
            onlooker = Onlooker(self.chooser, self.scorer, self.setup)
            self.model.includeCutsel(onlooker, NAME, "looks on", TOP_PRIORITY)

    def add_branching(self) -> None:
        """Gives the model the branching rule that the set-up asks for."""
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
            lambda: kind(model, self.layout(), branching.max_coefficient), chooser, self.scorer
        )
        model.includeBranchrule(self._timed(brancher), NAME, "best split", RULE_PRIORITY, -1, 1.0)
        self.in_charge["branching"] = NAME
        may_ask = own_scores(scores) or self.scorer.is_observed
        if may_ask or {"branchings", "-branchings"} & set(scores):
            count_branchings(model)

    def _branch_by_priorities(self) -> None:
        """Implements `lightest_item` as branching priorities, so that no Python callback is
        needed."""
        layout = self.layout()
        assert layout is not None
        for position, variable in enumerate(layout.variables):
            self.model.chgVarBranchPriority(variable, position % len(layout.knapsacks.weights))
        self.scorer.note({"lightest_item": [0, 1]})
        self.in_charge["branching"] = BY_PRIORITIES

    def add_nodes(self) -> None:
        """Gives the model the node selector that the set-up asks for."""
        if self.chooser.uses("nodes", ["scip"]):
            self._leave_to_scip("nodes")
            return
        nodes = self.setup.nodes
        if nodes.compare:
            label = str(nodes.function(nodes.compare))
            selector: Any = NodeComparator(nodes.compare, label, self.scorer, nodes.dive)
        else:
            selector = NodeSelector(self.chooser, self.scorer, nodes.dive)
        selector = self._timed(selector)
        self.model.includeNodesel(selector, NAME, "best node", RULE_PRIORITY, RULE_PRIORITY)
        if nodes.dive or not nodes.compare:
            self.model.setParam("nodeselection/childsel", "u")
        self.in_charge["nodes"] = NAME

    def add_depth_limit(self, depth: int) -> None:
        """Gives the model a rule that cuts off the nodes at this depth."""
        if kinds := constraint_kinds(self.model) - LINEAR_KINDS - {"and", "or", "xor"}:
            raise BranchtuneError(
                f"depth_limit cannot hold, as {min(kinds)} constraints branch unasked"
            )
        self.depth_limit = DepthLimit(depth)
        self.model.includeBranchrule(
            self.depth_limit, DEPTH_LIMIT, "fathoms deep nodes", TOP_PRIORITY, -1, 1.0
        )

    def _leave_to_scip(self, decision: str) -> None:
        """Records which of SCIP's plugins has to make a decision, if the set-up names one."""
        if plugin := self.setup.rules[decision].plugin:
            self.in_charge[decision] = plugin

    def _timed(self, plugin: Any) -> Any:
        """Wraps a plugin's callbacks so that their time counts in `rule_seconds`, and returns
        it."""
        if self.scorer.rule_seconds is not None:
            for name in filter(partial(hasattr, plugin), _CALLBACKS):
                setattr(plugin, name, partial(self.scorer.timed, getattr(plugin, name)))
        return plugin


def configure(
    model: Model,
    layout: Callable[[], Layout | None],
    setup: Setup,
    chooser: Chooser,
    scorer: Scorer,
    has_users_plugins: bool = False,
) -> Plugins:
    """Gives a model the parameters and plugins of a set-up."""
    functions = setup.functions(chooser.names)
    scorer.load(functions, setup.arguments)
    for name in functions.keys() & chooser.names["cuts"]:
        require_a_cut_score(functions[name])
    with _sparing_users_plugins(model) if has_users_plugins else nullcontext():
        if setup.scip.preset == "bare":
            strip_bare(model)
        if setup.cuts.candidates != "scip":
            model.setSeparating(SCIP_PARAMSETTING.OFF)  # first, or it would turn ours off too
    if setup.scip.preset == "bare" and (knapsacks := layout()):
        _start_greedily(model, knapsacks)
    plugins = Plugins(model, layout, setup, chooser, scorer)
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
    """Restores, after the block, the parameters of the plugins that the user added to the model."""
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
    """The non-default SCIP parameters that express a set-up which needs none of our plugins."""
    model = Model()
    configure(model, lambda: None, setup, Chooser(setup.setting()), Scorer())
    return changed(model)


def settings_file(setup: Setup) -> str:
    """A set-up that needs no plugin, as a SCIP settings file."""
    return as_settings(parameters_for(setup))


def chosen_setup(model: Model, setup: Setup, scorer: Scorer) -> Setup:
    """The set-up for this model, which the user's function chooses if the set-up has one."""
    if setup.choose is None:
        return setup
    function = setup.functions()[setup.choose]
    scorer.load({setup.choose: function}, setup.arguments)
    with scorer.calling(setup.choose) as choose:
        keys = scorer.timed(choose, model)
    if model.getStage() != SCIP_STAGE.PROBLEM:
        raise BranchtuneError(f"{function} should leave the model unsolved; work on a copy")
    with scorer.clock.paused():
        chosen = with_chosen_keys(setup, keys)
    scorer.count_call(setup.choose, chosen.model_dump_json())
    return chosen
