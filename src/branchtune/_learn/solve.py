"""A worker's part in the search: it follows the whole search, and solves what nobody else does."""

import json
import math
import os
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from pyscipopt import SCIP_EVENTTYPE, Model

from branchtune._common.errors import BranchtuneError
from branchtune._common.job import DONE, STARTING
from branchtune._common.processes import Forks, Tell, run_in_child
from branchtune._learn.plan import CHECK_SHARE, LearningPlan
from branchtune._learn.search import CAP_FACTOR, UNFINISHED, Cost, Heat, Rule, Search
from branchtune._models import Problem
from branchtune._rules.features import FEATURES
from branchtune._rules.scorekeeper import Scorekeeper
from branchtune._rules.setup import Setup, setup_of
from branchtune._rules.solve import Limits, solve
from branchtune._scip.run import lp_iterations
from branchtune._sharing import Chooser, Setting
from branchtune._store.files import read_copies
from branchtune._store.keys import digest

NODE_COST = 20
"""A node's overhead, in LP iterations. The exact cost of a solve counts both."""
PATIENCE_SECONDS = 60
"""How long a worker waits for one that may have been killed, beyond thrice its own longest heat."""
STARTS = Path(__file__).with_name("starts.json")
OVERRIDE = "BRANCHTUNE_STARTS"
"""Names another file. A benchmark uses it to learn a family from what was learnt without it."""


def weights_of(rule: Rule) -> dict[str, dict[str, float]]:
    weights = defaultdict[str, dict[str, float]](dict)
    for (decision, name), weight in sorted(rule, key=lambda pair: -abs(pair[1])):
        weights[decision][name] = weight
    return dict(weights)


def learn(
    plan: LearningPlan, worker: int, logs: Iterable[Path] = (), kind: type[Search] = Search
) -> dict[str, Any]:
    """Runs the search to its end, with the costs in `logs`, and returns learnt.json's keys."""
    plan.watch_the_code()
    experiment = plan.experiment
    scores = {
        (d, name): name in FEATURES for d, names in experiment.learn.items() for name in names
    }
    listed = json.loads(Path(os.environ.get(OVERRIDE) or STARTS).read_bytes()).values()
    # The list knows only the cheap branching scores, so any other starts with some weight.
    starts = [{s: each.get(s[1], 0 if scores[s] else 0.5) for s in scores} for each in listed]
    if not (all(scores.values()) and any(any(start.values()) for start in starts)):
        starts.append(dict.fromkeys(scores, 1))
    limits = (1 - CHECK_SHARE) * plan.whole_budget, experiment.solves or math.inf
    search = kind(scores, _Solver(plan, worker, logs), *limits)
    found = search.run(starts, experiment.seed)
    weights, cases = weights_of(found.pop("rule")), found.pop("cases")
    for point in found["curve"]:
        point["instances"] = min(point["cases"], len(plan.training))
    formulas = {
        decision: " + ".join(f"{w:g} {name}" for name, w in own.items()).replace("+ -", "- ")
        for decision, own in weights.items()
    }
    spent = {"seconds": float(search.used[0]), "solves": int(search.used[1])}
    return {
        "weights": weights,
        "formulas": formulas,
        **spent,
        "instances": min(cases, len(plan.training)),
        **found,
    }


class _Solver:
    """Gives the costs of heats from the workers' log, and adds those that it lacks."""

    def __init__(self, plan: LearningPlan, worker: int, logs: Iterable[Path]) -> None:
        self._plan, self._worker, self._log = plan, worker, plan.search_log()
        self._costs = defaultdict[str, dict[int, Cost]](dict)
        self._claims: dict[int, str] = {}
        self._longest = 0.0
        for entry in read_copies(logs):
            self._hear(entry)

    def __call__(self, heats: list[Heat]) -> list[list[Cost]]:
        parts = max(self._plan.workers // len(heats), 1)
        # Each part starts with the safe rule, which caps the others.
        units = {
            f"{digest(heat)} {part}": (heat, [0, *range(1 + part, len(heat.rules), parts)])
            for heat in heats
            for part in range(min(parts, max(len(heat.rules) - 1, 1)))
        }
        patience = time.monotonic() + PATIENCE_SECONDS + 3 * self._longest
        while True:
            for entry in self._log.news():
                self._hear(entry)
            missing = [u for u, (h, own) in units.items() if {*own} - self._costs[digest(h)].keys()]
            others = {u for w, u in self._claims.items() if self._worker != w < self._plan.workers}
            free = [unit for unit in missing if unit not in others or time.monotonic() > patience]
            if free:
                unit = free[self._worker % len(free)]
                self._solve(unit, *units[unit])
            elif missing:
                time.sleep(0.05)
            else:
                return [[cost for _, cost in sorted(self._costs[digest(h)].items())] for h in heats]

    def _hear(self, entry: dict[str, Any]) -> None:
        self._claims[entry["worker"]] = entry.get("claim", "")
        for position, cost in entry.get("costs", []):
            self._costs[entry["heat"]].setdefault(position, Cost(*cost))

    def _solve(self, unit: str, heat: Heat, positions: list[int]) -> None:
        plan, began = self._plan, time.monotonic()
        self._log.add(self._worker, {"worker": self._worker, "claim": unit})
        names = plan.held_out if heat.is_held_out else plan.training
        seed, position = divmod(heat.case, len(names))
        print(f"{STARTING}instance {names[position]} with {len(positions)} rules", flush=True)
        rules = [heat.rules[p] for p in positions]
        costs = solve_heat(plan, plan.problem(names[position]), seed, rules)
        plan.require_unchanged()
        placed = [*zip(positions, costs, strict=True)]
        entry = {"worker": self._worker, "heat": digest(heat), "costs": placed}
        self._log.add(self._worker, entry)
        self._hear(entry)
        self._longest = max(self._longest, took := time.monotonic() - began)
        print(f"{DONE}in {took:.1f} s", flush=True)


def solve_heat(plan: LearningPlan, problem: Problem, seed: int, rules: list[Rule]) -> list[Cost]:
    """Each rule's cost, which is exact unless it is above `CAP_FACTOR` times the best."""
    own, found, seconds = plan.experiment.scip, dict[Rule, Any](), 0.0
    setups = {rule: setup_of(weights_of(rule)).model_copy(update={"scip": own}) for rule in rules}
    # Only a solve that would use up much of the budget meets a limit that is not exact.
    limit = plan.time_limit or (None if plan.experiment.solves else plan.whole_budget / 20)
    for function in plan.experiment.functions():
        function.load()
    while waiting := [rule for rule in setups if rule not in found]:
        shared = waiting if plan.experiment.learn.keys() == {"branching"} else waiting[:1]
        turns = _InTurn({rule: setups[rule].setting() for rule in shared}, found)
        ending = run_in_child(
            partial(turns.solve, problem, setups[shared[0]], Limits(-1, limit), seed)
        )
        if ending.crashed:
            raise BranchtuneError(f"SCIP or your own code crashed with {weights_of(shared[-1])}")
        found, seconds = ending.news[0], seconds + ending.cpu_seconds
    return [Cost(found[rule][0], seconds / len(rules), found[rule][1]) for rule in rules]


class _InTurn(Chooser):
    """Solves the way to the first branching once, and goes on from there with each rule in turn."""

    def __init__(self, settings: Mapping[Rule, Setting], found: dict[Rule, Any]) -> None:
        first, *_ = settings.values()
        every = {name: Fraction(1) for each in settings.values() for name in each["branching"]}
        super().__init__({**first, "branching": every} if len(settings) > 1 else first)
        self._waiting, self._rules, self._found = [*settings.items()], [*settings], found
        self._forks, self._spreads = Forks(found.update), defaultdict[str, list[float]](list)

    def needed(self, decision: str) -> list[str]:
        while decision == "branching" and self._waiting:
            rule, setting = self._waiting.pop(0)
            if not self._waiting or self._forks.fork():
                self._waiting, self._rules = [], [rule]
                super().__init__(setting)
        return super().needed(decision)

    def note(self, decision: str, *details: Any) -> None:
        for name, values in details[2].items() if decision != "nodes" and not self._found else ():
            self._spreads[name.removeprefix("-")].append(float(np.std(values)))

    def solve(self, problem: Problem, setup: Setup, limits: Limits, seed: int, tell: Tell) -> None:
        def stop_a_loser(model: Model, _: Any) -> None:
            best = min((cost for cost, _ in self._found.values()), default=math.inf)
            if lp_iterations(model) + NODE_COST * model.getNTotalNodes() > CAP_FACTOR * best:
                model.setParam("limits/totalnodes", 0)

        def prepare(model: Model) -> None:
            model.attachEventHandlerCallback(stop_a_loser, [SCIP_EVENTTYPE.NODEBRANCHED])

        result = None
        try:
            keeper = Scorekeeper(limits.seconds)
            outcome = solve(problem, setup, self, limits, seed, prepare, keeper)
            work = max(outcome.lp_iterations + NODE_COST * outcome.nodes, 1)
            cost = UNFINISHED if outcome.status == "time_limit" else work
            spreads = {name: fmean(values) for name, values in self._spreads.items()}
            result = dict.fromkeys(self._rules, (cost, spreads))
        finally:
            self._forks.end_copy(result)
        tell(self._found | result)
