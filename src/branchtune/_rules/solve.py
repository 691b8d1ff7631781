"""The one solve: a set-up, an instance, a seed and limits go in, and one row comes out."""

import math
import signal
import threading
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

from pyscipopt import Model

from branchtune._common.clock import cpu_seconds
from branchtune._common.processes import Send
from branchtune._models import Knapsacks, Problem, Program
from branchtune._models.family import SCIP_AS_SHIPPED
from branchtune._models.user_code import Built, Drawn
from branchtune._rules.cut_check import CutCheck
from branchtune._rules.decisions import count_decisions
from branchtune._rules.optimum import Optimum, Reference
from branchtune._rules.outcome import CRASHED, WRONG, Outcome
from branchtune._rules.plugins import Plugins, chosen_setup, configure
from branchtune._rules.scorer import Scorer
from branchtune._rules.setup import Setup
from branchtune._rules.stopwatch import Limits, Stopwatch, ended, stopped
from branchtune._scip.model import build
from branchtune._scip.parameters import TIME_LIMIT
from branchtune._scip.profile import profile_of
from branchtune._scip.run import (
    INFINITY,
    FirstRoot,
    ScipError,
    cuts_applied,
    finite,
    follow_nodes,
    incumbent,
    is_verified,
    lp_iterations,
    objective_constant,
    optimize,
    reseed,
    status_of,
)
from branchtune._sharing import Chooser

__all__ = ["Limits", "Outcome", "solve", "untouched_scip"]

_NODE_LIMIT = "limits/totalnodes"


def untouched_scip() -> Setup:
    """The set-up that leaves everything to SCIP as shipped."""
    return Setup.model_validate(SCIP_AS_SHIPPED)


def solve(
    problem: Problem,
    setup: Setup,
    seed: int = 0,
    limits: Limits = Limits(),  # noqa: B008, as it is frozen
    *,
    keep_order: bool = False,
    chooser: Chooser | None = None,
    scorer: Scorer | None = None,
    send: Send | None = None,
    reference: Callable[[], Reference] | None = None,
) -> Outcome:
    """Solves a problem in this process.

    Args:
        seed: 0 is SCIP's own. Any other also permutes the model, except with `keep_order`.
        chooser: Has the weights, where they are not the set-up's, and may carry others along.
        scorer: Has the observer, and afterwards knows what the scores did.
        send: Gets the solve's progress, where this process is only for it and may be killed.
        reference: Gives an optimal solution. It is called only if the solve needs one.
    """
    began = cpu_seconds()
    scorer = scorer or Scorer()
    is_lean = setup.is_lean() and not scorer.is_observed and not send
    with build(problem, is_lean, setup.scip.parameters) as (model, layout):
        start = Outcome(
            CRASHED,
            sense=1 if model.getObjectiveSense() == "minimize" else -1,
            constant=0.0 if isinstance(problem, Program | Knapsacks) else objective_constant(model),
            build_seconds=cpu_seconds() - began,
        )
        _lift_limits(model, limits)
        scorer.time_limit = limits.seconds
        scorer.clock.start()
        setup = chosen_setup(model, setup, scorer)
        with scorer.clock.paused():
            chooser = chooser or Chooser(setup.setting())
            is_users = isinstance(problem, Built | Drawn)
            plugins = configure(model, lambda: layout, setup, chooser, scorer, is_users)
            if reference and (plugins.users_cuts or scorer.observer.needs_optimum):
                start = _with_optimum(plugins, reference(), start)
            limits = _take_limits(model, limits)
            reseed(model, seed, permute=seed > 0 and not keep_order)
            if send:
                model.setProbName("model")  # SCIP would put it into its profile unescaped
                send((start, limits))
        outcome = _checked(_run(plugins, start, limits, send), plugins)
    return _settled(outcome, problem, limits, began)


def _with_optimum(plugins: Plugins, reference: Reference, start: Outcome) -> Outcome:
    """Hands a known optimum to the solve's checks, or notes in the outcome that there is none."""
    optimum = plugins.scorer.optimum = Optimum.of(plugins.model, reference)
    if plugins.users_cuts is None:
        return start
    if optimum is None:
        return start._replace(unchecked_instance=reference.instance)
    if plugins.setup.cuts.check:
        plugins.users_cuts.check = CutCheck(plugins.model, plugins.users_cuts.label, optimum)
    return start


def _checked(outcome: Outcome, plugins: Plugins) -> Outcome:
    """The outcome, with the status `wrong` if its bound contradicts the known optimum.

    Where the user's cuts are being checked, that contradiction raises an error instead.
    """
    optimum = plugins.scorer.optimum
    if optimum is None or not outcome.is_refuted_by(optimum.objective):
        return outcome
    if plugins.users_cuts and plugins.users_cuts.check:
        raise plugins.users_cuts.check.wrong_bound(outcome)
    return outcome._replace(status=WRONG)


def _lift_limits(model: Model, limits: Limits) -> None:
    """Resets the model's own time and node limits wherever `limits` has one."""
    if limits.seconds is not None:
        model.resetParam(TIME_LIMIT)
    if limits.nodes is not None:
        model.resetParam(_NODE_LIMIT)


def _take_limits(model: Model, limits: Limits) -> Limits:
    """Merges `limits` with the model's limit parameters, of which the tighter ones hold.

    The node limit is set on the model. The time limit is taken off the model and returned in the
    limits, as our own clock enforces it.
    """
    if limits.nodes is not None:
        nodes = int(model.getParam(_NODE_LIMIT))
        model.setParam(_NODE_LIMIT, limits.nodes if nodes < 0 else min(nodes, limits.nodes))
    seconds = float(model.getParam(TIME_LIMIT))
    model.resetParam(TIME_LIMIT)
    if seconds >= (limits.seconds or INFINITY):
        return limits
    return limits._replace(seconds=seconds)


def _run(plugins: Plugins, start: Outcome, limits: Limits, send: Send | None) -> Outcome:
    """Runs SCIP on a model that has its plugins, and returns the row of that solve."""
    model, scorer = plugins.model, plugins.scorer
    watch = Stopwatch(scorer.clock, limits, send)
    is_timed = scorer.is_timed or send is not None or limits.most_seconds < math.inf
    with scorer.clock.paused():
        model.setParam("misc/catchctrlc", _has_to_listen_for_ctrl_c(plugins.setup))
        root = FirstRoot(model)
        if scorer.on_nodes:
            follow_nodes(model, scorer.on_nodes)
        scorer.time_limit = limits.seconds
        scorer.observer.watch(model, scorer)
    with (
        scorer.raising_afterwards(),
        plugins.with_cheap_calls(),
        watch.running(model) if is_timed else nullcontext(),
    ):
        optimize(model, interruptible=is_timed)
        seconds, wall_seconds = scorer.clock.measure(), scorer.clock.wall_seconds()
        waiting = min(scorer.waiting_seconds, scorer.clock.waiting_seconds())
    if status_of(model) == "userinterrupt" and watch.stopped_at is None:
        if model.getParam("misc/catchctrlc"):
            raise KeyboardInterrupt
        raise ScipError("SCIP stopped with status 'userinterrupt'")
    # On a busy machine, the solve also waits for the stopwatch's thread to give Python back.
    outcome = start._replace(
        seconds=seconds,
        wall_seconds=wall_seconds,
        waiting_seconds=waiting if waiting > watch.queued_seconds else 0.0,
        rule_seconds=scorer.rule_seconds,
        profile=profile_of(model) if send else None,
        root_bound=finite(root.bound(model)),
        **_findings(plugins),
        **count_decisions(plugins),
    )
    scorer.observer.ended(model)
    if watch.stopped_at is not None:
        return stopped(outcome, watch.course, limits, watch.stopped_at)
    if seconds > limits.most_seconds:
        return stopped(outcome, watch.course, limits, limits.most_seconds)
    return ended(outcome, watch.course, limits) if is_timed else outcome


def _has_to_listen_for_ctrl_c(setup: Setup) -> bool:
    """Whether SCIP has to catch Ctrl-C, because no Python callback would run to notice it.

    A process without a Python signal handler, such as a job, just ends.
    """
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


def _settled(outcome: Outcome, problem: Problem, limits: Limits, began: float) -> Outcome:
    """Completes an outcome with its total CPU time, and resolves the status `inforunbd`.

    A second solve without the objective tells infeasible from unbounded.
    """
    if outcome.status == "inforunbd":
        with build(problem) as (model, _):
            model.setObjective(0.0)
            setup, scorer = untouched_scip(), Scorer()
            plugins = configure(model, lambda: None, setup, Chooser(setup.setting()), scorer)
            scorer.clock.start()
            search = _run(plugins, outcome, _take_limits(model, limits), send=None)
        outcome = outcome._replace(
            status=search.status if search.objective is None else "unbounded"
        )
    at_least = outcome.seconds + (outcome.build_seconds or 0)
    return outcome._replace(cpu_seconds=max(cpu_seconds() - began, at_least))
