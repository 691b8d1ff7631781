"""The one solve: a set-up, an instance, a seed and limits go in, and one row comes out."""

import math
import signal
import threading
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any, NoReturn

from pyscipopt import Model

from branchtune._common.clock import cpu_seconds
from branchtune._common.processes import Tell, finish, run_in_child
from branchtune._models import Problem
from branchtune._models.family import SCIP_AS_SHIPPED
from branchtune._models.user_code import Built, Drawn
from branchtune._rules.branching import GAIN_SCORES
from branchtune._rules.cut_check import CutCheck, Reference
from branchtune._rules.cuts import NAME
from branchtune._rules.outcome import COUNTED_IN, CRASHED, Outcome, Point
from branchtune._rules.plugins import BY_PRIORITIES, DEPTH_LIMIT, Plugins, configure
from branchtune._rules.scorekeeper import Scorekeeper
from branchtune._rules.setup import Setup
from branchtune._rules.stopwatch import Limits, Stopwatch, ended, stopped
from branchtune._scip.model import build
from branchtune._scip.parameters import TIME_LIMIT
from branchtune._scip.priorities import (
    Branchings,
    branchings_by_plugin,
    has_stepped_down,
    selections_by_plugin,
)
from branchtune._scip.profile import profile_of
from branchtune._scip.run import (
    INFINITY,
    FirstRoot,
    ScipError,
    cuts_applied,
    finite,
    follow_nodes,
    has_tree,
    incumbent,
    is_verified,
    lp_iterations,
    optimize,
    reseed,
    status_of,
)
from branchtune._sharing import Chooser

__all__ = ["Limits", "Outcome", "solve", "solve_apart", "untouched_scip"]

_NODE_LIMIT = "limits/totalnodes"


def untouched_scip() -> Setup:
    return Setup.model_validate(SCIP_AS_SHIPPED)


def solve(
    problem: Problem,
    setup: Setup,
    seed: int = 0,
    limits: Limits = Limits(),  # noqa: B008, as it is frozen
    *,
    keep_order: bool = False,
    chooser: Chooser | None = None,
    keeper: Scorekeeper | None = None,
    tell: Tell | None = None,
    reference: Reference | None = None,
) -> Outcome:
    """Solves a problem in this process.

    Args:
        seed: 0 is SCIP's own. Any other also permutes the model, except with `keep_order`.
        chooser: Has the weights, where they are not the set-up's, and may carry others along.
        keeper: Has the observer, and afterwards knows what the scores did.
        tell: Hears the solve's progress, where this process is only for it and may be killed.
        reference: What the user's cuts are checked against, from `find_reference`.
    """
    began = cpu_seconds()
    keeper = keeper or Scorekeeper()
    chooser = chooser or Chooser(setup.setting())
    is_lean = setup.is_lean() and not keeper.is_observed and not tell
    with build(problem, is_lean, setup.scip.parameters) as (model, layout):
        sense = 1 if model.getObjectiveSense() == "minimize" else -1
        start = Outcome(CRASHED, sense=sense, build_seconds=cpu_seconds() - began)
        _lift_limits(model, limits)
        is_users = isinstance(problem, Built | Drawn)
        plugins = configure(model, lambda: layout, setup, chooser, keeper, is_users)
        if reference and plugins.users_cuts:
            check = CutCheck.of(model, plugins.users_cuts.label, reference)
            plugins.users_cuts.check = check
            start = start._replace(unchecked_instance=None if check else reference.instance)
        limits = _take_limits(model, limits)
        reseed(model, seed, permute=seed > 0 and not keep_order)
        if tell:
            model.setProbName("model")  # SCIP would put any characters into its profile unescaped
            tell((start, limits))
        outcome = _run(plugins, start, limits, tell)
        if tell:
            # Freeing a large model takes a while, and the parent needs only the outcome.
            tell(_settled(outcome, problem, limits, began))
            finish()
    return _settled(outcome, problem, limits, began)


def solve_apart(
    problem: Problem,
    setup: Setup,
    seed: int = 0,
    limits: Limits = Limits(),  # noqa: B008, as it is frozen
    *,
    keep_order: bool = False,
    reference: Reference | None = None,
) -> Outcome:
    """Solves in a process of its own, so that a limit always ends it, and a crash ends only it.

    Raises `MishapError` where the solve failed through no fault of SCIP's.
    """
    for function in setup.own_functions():
        function.load()  # once, and not in the process of each solve
    call = partial(solve, problem, setup, seed, limits, keep_order=keep_order, reference=reference)
    ending = run_in_child(partial(_solve_and_exit, call))
    spent = ending.cpu_seconds
    last = ending.news[-1] if ending.news else None
    if ending.crashed or last in (None, CRASHED):
        return Outcome(CRASHED, spent, spent)
    if isinstance(last, Outcome):
        # Processes that the user's code left running are not in `spent`.
        return last._replace(cpu_seconds=max(spent, last.cpu_seconds))
    start, limits = ending.news[0]
    course = [point for point in ending.news if isinstance(point, Point)]
    outcome = stopped(start, course, limits, limits.most_seconds)
    return outcome._replace(cpu_seconds=max(spent, outcome.seconds + start.build_seconds))


def _solve_and_exit(call: Callable[..., Outcome], tell: Tell) -> NoReturn:
    keeper = Scorekeeper(is_alone=True)
    try:
        call(keeper=keeper, tell=tell)
    except ScipError:
        tell(CRASHED)
    finish()


def _lift_limits(model: Model, limits: Limits) -> None:
    """Takes away those limits of the model itself that the caller replaces."""
    if limits.seconds is not None:
        model.resetParam(TIME_LIMIT)
    if limits.nodes is not None:
        model.resetParam(_NODE_LIMIT)


def _take_limits(model: Model, limits: Limits) -> Limits:
    """The tighter of the caller's limits and the parameters'. Time goes by our clock alone."""
    if limits.nodes is not None:
        nodes = int(model.getParam(_NODE_LIMIT))
        model.setParam(_NODE_LIMIT, limits.nodes if nodes < 0 else min(nodes, limits.nodes))
    seconds = float(model.getParam(TIME_LIMIT))
    model.resetParam(TIME_LIMIT)
    if seconds >= (limits.seconds or INFINITY):
        return limits
    return limits._replace(seconds=seconds)


def _run(plugins: Plugins, start: Outcome, limits: Limits, tell: Tell | None) -> Outcome:
    model, keeper = plugins.model, plugins.keeper
    model.setParam("misc/catchctrlc", _has_to_listen_for_ctrl_c(plugins.setup))
    root = FirstRoot(model)
    if keeper.on_nodes:
        follow_nodes(model, keeper.on_nodes)
    keeper.time_limit = limits.seconds
    keeper.observer.watch(model, keeper)
    watch = Stopwatch(keeper.clock, limits, tell)
    is_timed = tell is not None or limits.most_seconds < math.inf
    keeper.clock.start()
    with (
        keeper.raising_afterwards(),
        plugins.users_cuts.solving() if plugins.users_cuts else nullcontext(),
        watch.running(model) if is_timed else nullcontext(),
    ):
        optimize(model, interruptible=is_timed)
        seconds, wall_seconds = keeper.clock.measure(), keeper.clock.wall_seconds()
    if status_of(model) == "userinterrupt" and watch.stopped_at is None:
        if model.getParam("misc/catchctrlc"):
            raise KeyboardInterrupt
        raise ScipError("SCIP stopped with status 'userinterrupt'")
    outcome = start._replace(
        seconds=seconds,
        wall_seconds=wall_seconds,
        waiting_seconds=min(keeper.waiting_seconds, max(wall_seconds - seconds, 0)),
        rule_seconds=keeper.rule_seconds,
        profile=profile_of(model) if tell else None,
        root_bound=finite(root.bound(model)),
        **_findings(plugins),
        **_decisions(plugins),
    )
    keeper.observer.ended(model)
    if plugins.users_cuts and plugins.users_cuts.check and outcome.status != "depth_limit":
        plugins.users_cuts.check.conclude()
    if watch.stopped_at is not None:
        return stopped(outcome, watch.course, limits, watch.stopped_at)
    if seconds > limits.most_seconds:
        return stopped(outcome, watch.course, limits, limits.most_seconds)
    return ended(outcome, watch.course, limits) if is_timed else outcome


def _has_to_listen_for_ctrl_c(setup: Setup) -> bool:
    """Python hears Ctrl-C only in a callback, so without any SCIP has to. A job just ends."""
    is_pythons = callable(signal.getsignal(signal.SIGINT))
    is_main_thread = threading.current_thread() is threading.main_thread()
    return is_pythons and is_main_thread and not setup.has_own_rules()


def _findings(plugins: Plugins) -> dict[str, Any]:
    """The fields of an outcome that SCIP has for any solve."""
    model = plugins.model
    status = status_of(model)
    has_value = status not in ("unbounded", "inforunbd", "infeasible")
    objective = incumbent(model) if has_value else None
    if plugins.depth_limit and plugins.depth_limit.reached and status in ("optimal", "infeasible"):
        status = "depth_limit"
    return {
        "status": status,
        "nodes": model.getNTotalNodes(),
        "lp_iterations": lp_iterations(model),
        "objective": objective,
        "verified": objective is None or is_verified(model),
        "bound": finite(model.getDualbound()),
        "gap": finite(model.getGap()),
        "cuts": cuts_applied(model),
    }


def _decisions(plugins: Plugins) -> dict[str, Any]:
    """The fields of an outcome that say who made the decisions, and how."""
    model, keeper = plugins.model, plugins.keeper
    branchings = branchings_by_plugin(model)
    branchings.pop(DEPTH_LIMIT, None)
    counters = {"cuts": _cut_choices, "branching": _branchings, "nodes": _node_choices}
    fields: dict[str, Any] = {"scip_decisions": 0}
    for decision, plugin in plugins.in_charge.items():
        by_rule, by_scip = counters[decision](model, plugin)
        fields[COUNTED_IN[decision]] = keeper.decisions[decision] if plugin == NAME else by_rule
        fields["scip_decisions"] += by_scip
    side_effects = sum(plugin.side_effects for plugin in branchings.values())
    fields["fair_nodes"] = model.getNTotalNodes() + 2 * side_effects
    scores = plugins.chooser.setting["branching"]
    fields["strong_branches"] = (
        (has_tree(model) and model.getNStrongbranchLPIterations() > 0)
        or branchings.get("vanillafullstrong", Branchings(0)).calls > 0  # which may leave no trace
        or (keeper.decisions["branching"] > 0 and any(map(scores.get, GAIN_SCORES)))
        or keeper.has_solved_lps
    )
    return fields


def _cut_choices(model: Model, plugin: str) -> tuple[int | None, int]:
    """The rounds of cuts in which a selector chose, and those in which another did."""
    if plugin == NAME or not model.getNTotalNodes():  # ours never declines
        return 0, 0
    calls = selections_by_plugin(model)
    if not calls:
        return None, 0
    by_rule = calls.pop(plugin, 0)
    calls.pop(NAME, None)  # which then only looks on
    return by_rule, sum(calls.values())


def _branchings(model: Model, plugin: str) -> tuple[int, int]:
    """The decisions that a branching rule made, and the branchings that others made."""
    plugins = branchings_by_plugin(model)
    if plugin == BY_PRIORITIES:
        return sum(each.made for each in plugins.values()), 0
    rule = plugins.pop(plugin, Branchings(0))
    # One that ends a solve by strong branching alone has decided too.
    by_rule = max(rule.made, rule.calls) if rule.side_effects else rule.made
    return by_rule, sum(other.made for other in plugins.values())


def _node_choices(model: Model, plugin: str) -> tuple[int, int]:
    """The nodes below a root that one of SCIP's selectors chose, and those that another did."""
    chosen = max(model.getNTotalNodes() - model.getNRuns(), 0)
    if not has_stepped_down(model, plugin):
        return chosen, 0
    by_rule = min(chosen, int(model.getParam(f"nodeselection/{plugin}/nodelimit")))
    return by_rule, chosen - by_rule


def _settled(outcome: Outcome, problem: Problem, limits: Limits, began: float) -> Outcome:
    """The outcome with all CPU time spent, and with `inforunbd` told apart by any solution."""
    if outcome.status == "inforunbd":
        with build(problem) as (model, _):
            model.setObjective(0.0)
            setup, keeper = untouched_scip(), Scorekeeper()
            plugins = configure(model, lambda: None, setup, Chooser(setup.setting()), keeper)
            search = _run(plugins, outcome, _take_limits(model, limits), tell=None)
        outcome = outcome._replace(
            status=search.status if search.objective is None else "unbounded"
        )
    at_least = outcome.seconds + (outcome.build_seconds or 0)
    return outcome._replace(cpu_seconds=max(cpu_seconds() - began, at_least))
