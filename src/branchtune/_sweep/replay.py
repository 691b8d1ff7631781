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

from branchtune._common.errors import BranchtuneError, unknown
from branchtune._common.numbers import count
from branchtune._common.section import as_user_error
from branchtune._experiment.style import GREY, RED, figure
from branchtune._models import Name
from branchtune._models.workspace import load_afresh
from branchtune._rules.describe import as_inequality
from branchtune._rules.outcome import TIMED_OUT
from branchtune._rules.recorder import Recorded, Recorder
from branchtune._rules.scorer import Scorer, Scores
from branchtune._rules.setup import DECISIONS
from branchtune._rules.solve import solve
from branchtune._sharing import Chooser, Setting
from branchtune._store.kinds import kind_of_config
from branchtune._store.results import Results
from branchtune._sweep.config import SweepExperiment, experiment_of
from branchtune._sweep.grid import Sweep
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.shards import GIVEN_UP, Task
from branchtune._sweep.values.names import SETUP_KEYS, check_key, parse_values, with_values
from branchtune._sweep.values.numbers import Values, in_words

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
        """The first row of `decisions` at which this solve and `other` choose
        differently, or None."""
        pairs = zip(self.decisions["choice"], other.decisions["choice"], strict=False)
        return next((row for row, (own, others) in enumerate(pairs) if own != others), None)

    def draw(self, path: str | PathLike[str], other: "Replay | None" = None) -> None:
        """Saves a picture of the tree, and beside it `other`'s, with the first difference
        marked."""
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
    values: Mapping[str, float] | None = None,
    sweep: str | None = None,
    repeat: int = 0,
    log: bool = False,
) -> Replay:
    """Solves one instance of a sweep at one setting, and builds the very tree that the sweep did.

    `mu` is the weight of the sweep's first score, or a weight for each of its scores by name.
    `values` has a number for each name that the sweep varies. `log` prints SCIP's own.
    """
    results = results if isinstance(results, Results) else Results(results)
    if kind_of_config(results.manifest["config"]) != "sweep":
        raise BranchtuneError(f"{results.folder}: is no sweep, and only a sweep can be replayed")
    experiment = experiment_of(results)
    if experiment.solver == "cplex":
        raise BranchtuneError(f"{results.folder}: is of `solver: cplex`, and a replay needs SCIP")
    plan = SweepPlan(experiment, results.folder.parent)
    tasks = {str(t.instance): t for t in plan.tasks if t.repeat == repeat and not t.baseline}
    if str(instance) not in tasks:
        cause = unknown("instance", instance, tasks)
        raise BranchtuneError(f"{results.folder}: repeat {repeat}: {cause}")
    task, chosen = tasks[str(instance)], _sweep(experiment, sweep, values or {}, mu)
    setting, values = _setting(experiment, chosen, mu), _values(experiment, chosen, values or {})
    if change := _change_since(plan, results, task.instance):
        raise BranchtuneError(f"{results.folder}: {change}; run the sweep again first")
    load_afresh()  # so that a score has no memory of earlier calls
    recorder = _TreeRecorder(setting, log)
    outcome = solve(
        plan.problem(task.instance),
        with_values(experiment.setup, values),
        task.seed,
        experiment.limits,
        chooser=Chooser(setting),
        scorer=Scorer(recorder),
    )
    stored = _stored_nodes(results, task, setting, values)
    if outcome.status != TIMED_OUT and stored - {outcome.nodes}:
        raise BranchtuneError(
            f"{results.folder}: this release builds another tree; run the sweep again first"
        )
    where = ", ".join(filter(None, ["" if mu is None else f"μ = {mu}", in_words(values)]))
    return Replay(
        f"Instance {instance}" + (f" at {where}" if where else ""),
        outcome.status,
        pd.DataFrame(recorder.rows, columns=["node", "decision", "candidates", "scores", "choice"]),
        pd.DataFrame(recorder.nodes, columns=["node", "parent", "depth"]),
    )


def _change_since(plan: SweepPlan, results: Results, instance: Name) -> str | None:
    """What has changed since the sweep, so that a solve may build another tree."""
    if plan.earlier.reader and plan.earlier.code != plan.code.digest:
        return "your code has changed"
    solved = results.instances.set_index("instance")
    if "sha256" in solved and solved["sha256"].get(instance) != plan.identities[instance]:
        return f"{instance} has changed"
    return None


def _stored_nodes(results: Results, task: Task, setting: Setting, values: Values) -> set[int]:
    """The node counts that the sweep stored for a task at these weights and values, if any."""
    experiment, runs = experiment_of(results), results.runs
    rows = runs[(runs["instance"] == task.instance) & (runs["repeat"] == task.repeat)]
    grid = zip(experiment.grid, experiment.grid_values, strict=True)
    is_here = [(weights, numbers) == (setting, values) for (_, weights), numbers in grid]
    rows = rows[is_here] if len(rows) == len(is_here) else rows[:0]
    return set(rows["nodes"][~rows["status"].isin([TIMED_OUT, GIVEN_UP])])


def _sweep(experiment: SweepExperiment, name: str | None, values: Values, mu: Any) -> Sweep:
    """The sweep to replay: the one called `name`, or else the first that fits `values` and `mu`."""
    sweeps = {sweep.name: sweep for sweep in experiment.sweeps_or_fixed}
    if name is None:
        named = [sweep for sweep in sweeps.values() if values.keys() <= sweep.values.keys()]
        fitting = [sweep for sweep in named if bool(sweep.mixes) == (mu is not None)]
        return (fitting or named or experiment.sweeps_or_fixed)[0]
    if name not in sweeps:
        raise BranchtuneError(str(unknown("sweep", name, sweeps)))
    return sweeps[name]


def _values(experiment: SweepExperiment, sweep: Sweep, given: Values) -> Values:
    """Checks the numbers `given` for a replay, and adds those that the sweep holds fixed."""
    with as_user_error(f"sweep {sweep.name!r}"):
        for name in given:
            if not sweep.values:
                raise ValueError(f"has no `values`, so it takes no {name!r:.80}")
            if name not in sweep.values:
                raise unknown("name", name, sweep.values)
        values = sweep.values | parse_values(given)
        for name, numbers in values.items():
            if len(numbers) > 1:
                raise ValueError(f"needs one value for {name}, such as {name}={numbers[0]}")
            if name in SETUP_KEYS:
                check_key(experiment.setup, name, numbers[0])
    return {name: number for name, [number] in values.items()}


def _setting(experiment: SweepExperiment, sweep: Sweep, mu: Any) -> Setting:
    """The weights that a replay's `mu` stands for in a sweep."""
    if mu is not None and sweep.values and not sweep.mixes:
        raise BranchtuneError(f"sweep {sweep.name!r} has no weights, and takes only values")
    setting = dict(experiment.setup.setting())
    known = [score for scores in sweep.mixes.values() for score in scores]
    if isinstance(mu, Mapping) and (others := mu.keys() - known):
        raise BranchtuneError(f"sweep {sweep.name!r}: {unknown('score', min(others), known)}")
    for decision, scores in sweep.mixes.items():
        if isinstance(mu, Mapping):
            weights = [_exact(mu.get(score, 0)) for score in scores]
        else:
            weights = [] if mu is None or sweep.free_weights > 1 else [_exact(mu), 1 - _exact(mu)]
        if not sum(weights) or min(weights) < 0:
            raise BranchtuneError(
                f"sweep {sweep.name!r} needs weights from 0 to 1 for {', '.join(scores)}"
            )
        setting[decision] = {s: w / sum(weights) for s, w in zip(scores, weights, strict=True)}
    return setting


def _exact(weight: float) -> Fraction:
    """A weight as a fraction, as on a grid, where 0.3333333333333333 is a third."""
    return Fraction(weight).limit_denominator(10**9)


class _TreeRecorder(Recorder):
    """Records every decision and the tree. A node is known by its place in the order of solving."""

    def __init__(self, setting: Setting, log: bool) -> None:
        super().__init__(DECISIONS, self._names)
        self._setting, self._log = setting, log
        self.rows: list[tuple[Any, ...]] = []
        self._places: dict[int, int] = {}
        self.nodes: list[tuple[int, int, int]] = []

    def watch(self, model: Model, scorer: Scorer) -> None:
        """Starts to record a model's decisions and the nodes of its tree."""
        super().watch(model, scorer)
        model.hideOutput(not self._log)
        model.attachEventHandlerCallback(self._focused, [SCIP_EVENTTYPE.NODEFOCUSED])

    def _focused(self, model: Model, event: Any) -> None:
        """Notes the node that is solved next, with its parent and depth."""
        node, place = event.getNode(), len(self.nodes) + 1
        self._places[node.getNumber()] = place
        parent = self._places[node.getParent().getNumber()] if node.getDepth() else 0
        self.nodes.append((place, parent, node.getDepth()))

    def _names(self, model: Model, decision: str, candidates: Sequence[Any]) -> list[str]:
        """A decision's candidates in words."""
        if decision != "nodes":
            return [as_inequality(candidate) for candidate in candidates]
        nodes = [candidate.node for candidate in candidates]
        parents = [self._places[node.getParent().getNumber()] for node in nodes]
        pairs = zip(nodes, parents, strict=True)
        return [f"open node {node.getNumber()}, below {parent}" for node, parent in pairs]

    def chosen(self, scores: Scores, winners: Sequence[int]) -> None:
        """Records a decision as a row of `rows`, unless it had only one candidate.

        The full record is dropped, as for node selection it would be long.
        """
        super().chosen(scores, winners)
        recorded = self.recorded.pop()
        if len(recorded.notes) > 1:
            self.rows.append(_row(recorded, self._setting))


def _row(recorded: Recorded, setting: Setting) -> tuple[Any, ...]:
    """One decision's row: its candidates, their weighted scores and the choice."""
    weights, names = setting[recorded.decision], recorded.notes
    totals: Any = sum(float(weights.get(name, 0)) * each for name, each in recorded.scores.items())
    shown: Sequence[int] = range(len(names))
    if recorded.decision == "nodes":
        by_score = sorted(shown, key=lambda n: (n not in recorded.winners, -totals[n]))
        shown = by_score[:MAX_OPEN_NODES]
    choice = [names[winner] for winner in recorded.winners]
    scores = [float(totals[n]) for n in shown]
    return recorded.node, recorded.decision, [names[n] for n in shown], scores, choice


def draw_trees(trees: Mapping[str, pd.DataFrame], parting: int | None, path: Path) -> None:
    """Saves a picture of one tree or two, with a ring at `parting`, the first node that differs."""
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
    """The x-coordinate and the depth at which to draw each node of a tree.

    Each leaf gets a column, and each other node the middle of its leaves.
    """
    rows, leaves = list(nodes.itertuples(index=False)), defaultdict[int, int](int)
    for node, parent, _ in reversed(rows):  # children come after their parent
        leaves[node] = leaves[node] or 1
        leaves[parent] += leaves[node]
    places, free = {}, {0: 0}
    for node, parent, depth in rows:
        free[node], free[parent] = free[parent], free[parent] + leaves[node]
        places[node] = (free[node] + leaves[node] / 2, depth)
    return places
