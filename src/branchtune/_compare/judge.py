"""A comparison's tables and answer, from its solves."""

import csv
import io
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import repeat
from pathlib import Path
from statistics import fmean
from typing import Any, cast

import pyarrow as pa

from branchtune._common.numbers import TOLERANCE, count, duration, is_worse, times
from branchtune._compare.plan import ComparisonPlan, Contender
from branchtune._experiment.tables import as_latex, as_text_cell, write_table
from branchtune._experiment.verdict import Verdict
from branchtune._race.journal import read_history
from branchtune._race.judge import write_trials
from branchtune._race.search.goals import AS_ASKED, SECONDS, Goal, GoalCosts
from branchtune._race.search.history import CAPPED, TIMED_OUT, History, Model, Result, Trial
from branchtune._race.search.paired import Pair, Paired
from branchtune._race.search.race import MIN_HELD_OUT
from branchtune._race.space import can_change_the_answer
from branchtune._race.verdict import Speedup
from branchtune._race.wording import in_units, in_words, measured
from branchtune._store.files import FORMAT_VERSION, write_json, write_text

SHIFT, NODE_SHIFT = 1.0, 100
"""The shifts of the geometric means of seconds and nodes, so that the easiest do not decide."""
WIN = 1.1
"""A model is won or lost by at least this factor."""
SHOWN_WARNINGS = 5


class Standing(Speedup, total=False):
    """One contender against the first: a row of compared.parquet, with its costs by model."""

    setting: str
    shifted_geometric_mean: Any
    models: int
    solves: int
    finished: int
    wins: int
    losses: int
    seconds: Any
    nodes: float | None
    stopped: list[str]
    costs: dict[str, float]


class ComparisonVerdict(Verdict):
    cost: str
    goal: str
    time_limit: float | None
    settings: list[Standing]
    unsolved: int
    warnings: list[str]
    other_answers: list[str]
    strong_branching: list[str]
    spent: float


def write_comparison(plan: ComparisonPlan, events: Sequence[Path], **paths: Path) -> None:
    experiment, contenders, solves = plan.experiment, plan.contenders, read_history(events).trials
    names = [contender.name for contender in contenders]
    by_turn: defaultdict[tuple[Model, int], dict[int, Trial]] = defaultdict(dict)
    for trial in sorted(solves, key=lambda trial: trial.started):
        by_turn[trial.model, trial.seed][int(trial.setting[0])] = trial
    turns = [turn for turn in by_turn.values() if len(turn) == len(names)]
    history = History(t._replace(setting=(names[int(t.setting[0])],)) for t in solves)
    goal = Goal.parse(experiment.goal)
    measure = goal.measure([turn[0] for turn in turns if plan.time_limit])
    costs = GoalCosts(goal, measure, history, plan.timed.optima)
    standings = against_the_first(costs, turns, len(names), experiment.confidence)
    rows = [cast(Standing, {"setting": n, **row}) for n, row in zip(names, standings, strict=True)]
    rows[0]["speedup"] = rows[0]["speedup_low"] = rows[0]["speedup_high"] = 1.0
    gap = float((experiment.scip.parameters | contenders[0].parameters).get("limits/gap", 0))
    results = [[turn[index].result for turn in turns] for index in range(len(names))]
    found: ComparisonVerdict = {
        "format_version": FORMAT_VERSION,
        "experiment": experiment.name,
        "fingerprint": plan.fingerprint,
        "cost": measure,
        "goal": experiment.goal,
        "time_limit": plan.time_limit,
        "confidence": experiment.confidence,
        "settings": rows,
        "unsolved": len(plan.models) - len(rows[0]["costs"]),
        "warnings": plan.timed.contradictions(solves) + _warnings(contenders, history),
        "other_answers": [
            name
            for name, own in zip(names[1:], results[1:], strict=True)
            if any(map(_differ, own, results[0], repeat(max(gap, goal.gap))))
        ],
        "strong_branching": [
            contender.name
            for contender, own in zip(contenders, results, strict=True)
            if contender.strong_branches or any(result.strong_branches for result in own)
        ],
        "spent": history.spent,
    }
    write_trials(plan, history, paths["trials"], paths["manifest"])
    table = pa.Table.from_pylist(rows).drop_columns(["costs", "stopped"])
    write_table(paths["compared"], table)
    (writer := csv.DictWriter(text := io.StringIO(), table.column_names)).writeheader()
    writer.writerows(row | {"setting": as_text_cell(row["setting"])} for row in table.to_pylist())
    write_text(paths["csv"], text.getvalue())
    write_text(paths["latex"], as_latex(_table(found), "tabular"))

    def paired(own: int, other: int) -> Standing:
        pairs = [(turn[own], turn[other]) for turn in turns]
        return _measure(costs, pairs, (1 - experiment.confidence) / (len(names) - 1))

    verdict = plan.verdict(found, paired)
    answer = [*verdict.pop("answer", []), *_answer(found)]
    write_json(paths["tuned"], {**found, **verdict, "table": _table(found), "answer": answer})


def _differ(own: Result, first: Result, tolerated_gap: float) -> bool:
    """Whether a solve contradicts the first setting's, or settles for a larger gap than that."""
    if own.status in AS_ASKED and first.status not in (CAPPED, TIMED_OUT):
        gap = max(tolerated_gap, first.gap or 0)
        if (math.inf if own.gap is None else own.gap) > gap + TOLERANCE:
            return True
    is_finished = {own.status, first.status} <= {"optimal", "infeasible", "unbounded"}
    pairs = ((own, first), (first, own))
    refuted = any(is_worse(one.bound, other.objective, one.sense) for one, other in pairs)
    return refuted or (is_finished and own.status != first.status)


def _warnings(contenders: Sequence[Contender], history: History) -> list[str]:
    """A line for each setting that may be faster only because it gives another answer."""
    lines, first = [], contenders[0].parameters
    for other in contenders[1:]:
        differing = {name for name, _ in other.parameters.items() ^ first.items()}
        if names := ", ".join(sorted(filter(can_change_the_answer, differing))):
            lines.append(f"{other.name} differs in {names}, which can change the answer.")
    faults = {(t.setting[0], history.fault(t, with_check=True) or "") for t in history.trials}
    return [*lines, *(f"With {name}, {fault}." for name, fault in sorted(faults) if fault)]


def against_the_first(
    costs: GoalCosts, turns: list[dict[int, Trial]], settings: int, confidence: float
) -> list[Standing]:
    """A row for each setting. They share the error rate, so that their intervals hold together."""
    error = (1 - confidence) / (settings - 1)
    finish = costs.goal.is_reached
    hard = {
        t.model
        for turn in turns
        for t in (turn[i] for i in range(settings))
        if not finish(t.result)
    }
    rows = [_measure(costs, [(turn[i], turn[0]) for turn in turns], error) for i in range(settings)]
    for index, row in enumerate(rows):
        trials = (turn[index] for turn in turns if turn[index].model not in hard)
        row["nodes"] = _shifted_mean(((t.model, t.result.nodes or 0) for t in trials), NODE_SHIFT)
    return rows


def _measure(costs: GoalCosts, pairs: list[Pair], error: float) -> Standing:
    """A setting against the first. Each model counts once, or with few of them, each pair does."""
    per_model = len({own.model for own, _ in pairs}) >= MIN_HELD_OUT
    found = Paired(pairs, lambda p: (costs.penalised(p[0]), costs.penalised(p[1])), per_model)
    means, ends = found.means, found.interval(error, equal_tails=True)
    shift = SHIFT if costs.measure == SECONDS else 0
    return {
        "speedup": found.speedup,
        "speedup_low": ends and ends.low,
        "speedup_high": ends and ends.high,
        "shifted_geometric_mean": _shifted_mean(((m, own) for m, (own, _) in means.items()), shift),
        "models": len(means),
        "solves": len(pairs),
        "finished": sum(costs.goal.is_reached(own.result) for own, _ in pairs),
        "wins": sum(first > WIN * own for own, first in means.values()),
        "losses": sum(own > WIN * first for own, first in means.values()),
        "stopped": sorted({str(own.model) for own, _ in pairs if costs.is_stopped(own)}),
        "seconds": _shifted_mean([(own.model, own.result.seconds) for own, _ in pairs], SHIFT),
        "costs": {str(model): own for model, (own, _) in means.items()},
    }


def _shifted_mean(values: Iterable[tuple[Model, float]], shift: float) -> float | None:
    """The shifted geometric mean, in which each model counts once."""
    logs = defaultdict(list)
    for model, value in values:
        logs[model].append(math.log(value + shift))
    return math.exp(fmean(map(fmean, logs.values()))) - shift if logs else None


def _table(found: ComparisonVerdict) -> list[list[str]]:
    """The table that papers print, with its head."""
    is_time, verdict = found["cost"] == SECONDS, cast(Any, found)
    what = ["Time (s)", "Speed-up"] if is_time else [measured(verdict).capitalize(), "Times better"]
    table = [["Setting", "Solved", what[0], "Nodes", "Wins", what[1]]]
    for row in (row for row in found["settings"] if row["models"]):
        is_first, low = row is found["settings"][0], row["speedup_low"]
        ends = f" ({times(low)} to {times(row['speedup_high'])})" if low and not is_first else ""
        cost = in_units(verdict, row["seconds"] if is_time else row["shifted_geometric_mean"])
        nodes = "n/a" if row["nodes"] is None else f"{row['nodes']:,.0f}"
        wins, solved = "" if is_first else str(row["wins"]), f"{row['finished']}/{row['solves']}"
        table.append([row["setting"], solved, cost, nodes, wins, times(row["speedup"]) + ends])
    return table


def _answer(found: ComparisonVerdict) -> list[str]:
    first, *others = found["settings"]
    lines = [f"Against {first['setting']}, on {count(first['models'], 'model')}:"]
    widths = [max(map(len, column)) for column in zip(*_table(found), strict=True)]
    for name, *cells in _table(found):
        lines.append("  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]))
    if found["cost"] != SECONDS:
        lines.append(f"The measure is not time, but the {measured(cast(Any, found))}.")
    for row in others:
        low, high = row["speedup_low"], row["speedup_high"]
        if low is None:
            lines.append(f"{row['setting']}: too few solves for a verdict. Raise --budget.")
            continue
        factor, least, most, word = in_words(row, found["cost"])
        size = f"{factor} times {word} ({least} to {most})"
        verdict = f"no clear difference; {size}" if low <= 1 <= high else size
        lines.append(f"{row['setting']}: {verdict}. It won {row['wins']} and lost {row['losses']}.")
    if names := " and ".join(found["strong_branching"]):
        lines.append(f"Strong branching hides work from the count of nodes, here for {names}.")
    lines.append(f"The intervals hold together at {100 * found['confidence']:g}%.")
    if found["cost"] == SECONDS and any(row["stopped"] for row in found["settings"]):
        lines.append("In a speed-up, a solve that was stopped counts as twice its limit.")
        if not found["time_limit"]:
            lines.append("To let more solves finish, raise --budget.")
    if first["models"] < MIN_HELD_OUT:
        lines.append("With so few models, they hold for these only.")
    if found["unsolved"]:
        lines.append(f"The budget did not reach {count(found['unsolved'], 'more model')}.")
    lines += [f"Warning: {line}" for line in found["warnings"][:SHOWN_WARNINGS]]
    if more := found["warnings"][SHOWN_WARNINGS:]:
        lines.append(f"The report has {count(len(more), 'more warning')}.")
    return [*lines, f"The comparison took {duration(found['spent'])} of CPU time."]
