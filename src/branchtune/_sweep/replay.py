"""One solve of a sweep again, with a record of its decisions and of its tree."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator
from pyscipopt import SCIP_EVENTTYPE, Model
from pyscipopt.scip import Node, Row

from branchtune._common.errors import BranchtuneError, unknown
from branchtune._common.numbers import count
from branchtune._experiment.style import GREY, RED, figure
from branchtune._models.user_code import load_afresh
from branchtune._rules.solve import solve
from branchtune._sharing import Chooser, Setting
from branchtune._sharing.chooser import RESOLUTION
from branchtune._store.released import correction
from branchtune._store.results import Results
from branchtune._sweep.config import SweepExperiment, experiment_of
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.shards import read_shard
from branchtune.scores import Split

MAX_OPEN_NODES = 20
"""A choice of node lists only so many of the best candidates."""


@dataclass(frozen=True)
class Replay:
    """A solve's `decisions`, in order, and the `nodes` of its tree."""

    title: str
    status: str
    decisions: pd.DataFrame
    nodes: pd.DataFrame

    def first_difference(self, other: "Replay") -> int | None:
        """The row of `decisions` at which the two part, or None if they decide alike."""
        pairs = zip(self.decisions["choice"], other.decisions["choice"], strict=False)
        return next((row for row, (own, others) in enumerate(pairs) if own != others), None)

    def draw(self, path: str | PathLike[str], other: "Replay | None" = None) -> None:
        """Saves a picture of the tree, or of both, with the node at which they part."""
        row = other and self.first_difference(other)
        parting = None if row is None else self.decisions["node"][row]
        draw_trees(
            {each.title: each.nodes for each in filter(None, (self, other))}, parting, Path(path)
        )


def replay(
    results: Results | str | PathLike[str],
    instance: int | str,
    mu: float | Mapping[str, float] | None = None,
    *,
    sweep: str | None = None,
    repeat: int = 0,
    log: bool = False,
) -> Replay:
    """Solves one instance of a sweep at one setting, and builds the very tree that the sweep did.

    `mu` is the weight of the sweep's first score, or a weight for each of its scores by name.
    `log` prints SCIP's own.
    """
    results = results if isinstance(results, Results) else Results(results)
    if results.manifest["config"].get("budget"):
        raise BranchtuneError(f"{results.folder}: is a race, and only a sweep can be replayed")
    experiment = experiment_of(results)
    plan = SweepPlan(experiment, results.folder.parent)
    tasks = {str(t.instance): t for t in plan.tasks if t.repeat == repeat and not t.baseline}
    if str(instance) not in tasks:
        raise BranchtuneError(
            f"{results.folder}: repeat {repeat}: {unknown('instance', instance, tasks)}"
        )
    task, recorder = tasks[str(instance)], _Recorder(_setting(experiment, sweep, mu), log)
    solved, shard = results.instances.set_index("instance"), read_shard(plan.folder, task)
    changes = ["your code has changed"] * (
        bool(plan.earlier.reader) and plan.earlier.code != plan.code
    )
    if "sha256" in solved and solved["sha256"].get(task.instance) != plan.identities[task.instance]:
        changes.append(f"{instance} has changed")
    for change in filter(None, [*changes, shard and correction(plan, task, shard)]):
        raise BranchtuneError(f"{results.folder}: {change}; run the sweep again first")
    load_afresh()  # so that a score has no memory of earlier calls
    problem = plan.problem(task.instance)
    outcome = solve(
        problem, experiment.setup, recorder, experiment.limits, task.seed, recorder.watch
    )
    return Replay(
        f"Instance {instance}" + ("" if mu is None else f" at μ = {mu}"),
        outcome.status,
        pd.DataFrame(
            recorder.decisions, columns=["node", "decision", "candidates", "scores", "choice"]
        ),
        pd.DataFrame(recorder.nodes, columns=["node", "parent", "depth"]),
    )


def _setting(experiment: SweepExperiment, name: str | None, mu: Any) -> Setting:
    sweeps = {sweep.name: sweep for sweep in experiment.sweeps_or_fixed}
    if name is not None and name not in sweeps:
        raise BranchtuneError(str(unknown("sweep", name, sweeps)))
    sweep, setting = sweeps[name or next(iter(sweeps))], dict(experiment.setup.setting())
    known = [score for scores in sweep.mixes.values() for score in scores]
    for score in mu.keys() - known if isinstance(mu, Mapping) else ():
        raise BranchtuneError(f"sweep {sweep.name!r}: {unknown('score', score, known)}")
    for decision, scores in sweep.mixes.items():
        if isinstance(mu, Mapping):
            weights = [_exact(mu.get(score, 0)) for score in scores]
        else:
            weights = [] if mu is None or sweep.dimensions > 1 else [_exact(mu), 1 - _exact(mu)]
        if not sum(weights) or min(weights) < 0:
            raise BranchtuneError(
                f"sweep {sweep.name!r} needs weights from 0 to 1 for {', '.join(scores)}"
            )
        setting[decision] = {s: w / sum(weights) for s, w in zip(scores, weights, strict=True)}
    return setting


def _exact(weight: float) -> Fraction:
    """A weight as a fraction, as on a grid, where 0.3333333333333333 is a third."""
    return Fraction(weight).limit_denominator(10**9)


class _Recorder(Chooser):
    """A node is known by its place in the order of solving."""

    def __init__(self, setting: Setting, log: bool) -> None:
        super().__init__(setting)
        self._log, self._places = log, dict[int, int]()
        self.decisions: list[tuple[Any, ...]] = []
        self.nodes: list[tuple[int, int, int]] = []

    def watch(self, model: Model) -> None:
        model.hideOutput(not self._log)
        model.attachEventHandlerCallback(self._focused, [SCIP_EVENTTYPE.NODEFOCUSED])

    def _focused(self, model: Model, event: Any) -> None:
        node, place = event.getNode(), len(self.nodes) + 1
        self._places[node.getNumber()] = place
        self.nodes.append((place, self._parent_of(node), node.getDepth()))

    def _parent_of(self, node: Node) -> int:
        return self._places[node.getParent().getNumber()] if node.getDepth() else 0

    def note(self, decision: str, *details: Any) -> None:
        describe = self._choice_of_node if decision == "nodes" else self._choice_by_scores
        names, scores, winners = describe(decision, *details)
        if len(names) > 1:
            choice = [names[winner] for winner in winners]
            self.decisions.append((len(self.nodes), decision, names, scores, choice))

    def _choice_by_scores(
        self, decision: str, _: Model, candidates: Sequence[Any], scores: Any, winners: list[int]
    ) -> tuple[list[str], list[float], list[int]]:
        weights, positions = self.setting[decision], range(len(candidates))
        totals = [sum(weights[name] * scores[name][n] for name in scores) for n in positions]
        return [*map(_describe, candidates)], totals, winners

    def _choice_of_node(
        self, decision: str, model: Model, keys: Any
    ) -> tuple[list[str], list[float], list[int]]:
        nodes = [n for group in model.getOpenNodes() for n in group if n.getNumber() in keys]
        nodes = sorted(nodes, key=lambda node: keys[node.getNumber()])[:MAX_OPEN_NODES]
        scale = -RESOLUTION * sum(self.vector[decision])
        names = [f"open node {n.getNumber()}, below {self._parent_of(n)}" for n in nodes]
        return names, [keys[node.getNumber()][0] / scale for node in nodes], [0]


def _describe(candidate: Row | Split) -> str:
    if isinstance(candidate, Split):
        variables, coefficients, side = candidate.variables, candidate.coefficients, candidate.floor
    else:
        variables = [column.getVar() for column in candidate.getCols()]
        coefficients, side = candidate.getVals(), candidate.getRhs() - candidate.getConstant()
    pairs = sorted(zip(variables, coefficients, strict=True), key=lambda pair: pair[0].getIndex())
    terms = [("" if c == 1 else f"{c:g} ") + v.name.removeprefix("t_") for v, c in pairs]
    terms[2:-1] = [f"[{len(terms) - 3} more]"] if len(terms) > 4 else terms[2:-1]
    return f"{' + '.join(terms)} <= {side:g}"


def draw_trees(trees: Mapping[str, pd.DataFrame], parting: int | None, path: Path) -> None:
    note = "Later nodes are lighter." + (" The trees part at the ring." if parting else "")
    with figure([path], 3.2, "", note) as drawn:
        panels = drawn.subplots(1, len(trees), sharey=True, squeeze=False)[0]
        for axes, (title, nodes) in zip(panels, trees.items(), strict=True):
            places, edges = _places(nodes), zip(nodes["node"], nodes["parent"], strict=True)
            lines = [(places[node], places[parent]) for node, parent in edges if parent]
            axes.add_collection(LineCollection(lines, colors=GREY, lw=0.5, zorder=1))
            across = [places[node][0] for node in nodes["node"]]
            axes.scatter(across, nodes["depth"], 10, nodes["node"])
            if parting in places:
                axes.plot(*places[parting], "o", ms=9, mfc="none", color=RED)
            axes.set(title=f"{title}: {count(len(nodes), 'node')}", xticks=[])
            axes.spines["bottom"].set_visible(False)
        panels[0].set_ylabel("Depth")
        panels[0].yaxis.set_major_locator(MaxNLocator(integer=True))
        panels[0].invert_yaxis()


def _places(nodes: pd.DataFrame) -> dict[int, tuple[float, int]]:
    """Each leaf gets a column, and each other node the middle of its leaves."""
    rows, leaves = list(nodes.itertuples(index=False)), defaultdict[int, int](int)
    for node, parent, _ in reversed(rows):  # children come after their parent
        leaves[node] = leaves[node] or 1
        leaves[parent] += leaves[node]
    places, free = {}, {0: 0}
    for node, parent, depth in rows:
        free[node], free[parent] = free[parent], free[parent] + leaves[node]
        places[node] = (free[node] + leaves[node] / 2, depth)
    return places
