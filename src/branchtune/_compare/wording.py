"""Costs and speed-ups in words, and a comparison's answer: a headline, a table and its warnings."""

from collections.abc import Mapping, Sequence
from typing import Any

from branchtune._common.numbers import (
    aligned,
    amount,
    at_most,
    count,
    duration,
    flag_duration,
    times,
)
from branchtune._compare.goals import GAPS, INTEGRAL, OBJECTIVE_GAP, PRIMAL_INTEGRAL, SECONDS, Goal
from branchtune._compare.judge import ComparisonVerdict
from branchtune._compare.parts import TablePart
from branchtune._compare.standings import Lead, Speedup, Standing

SHOWN_WARNINGS = 8


def measured(verdict: Mapping[str, Any]) -> str:
    """The name of the cost, such as `time to a 1% gap`."""
    goal, cost = Goal.parse(verdict["goal"]), verdict["cost"]
    if cost == SECONDS:
        return f"time{until(goal)}"
    if cost == INTEGRAL:
        return "primal-dual integral"
    if cost == PRIMAL_INTEGRAL:
        return "primal integral"
    side = "solution" if cost == OBJECTIVE_GAP else "bound"
    return f"{side}'s gap after {duration(verdict['time_limit'])}"


def until(goal: Goal) -> str:
    """The words for where a goal ends a solve, such as ` to a 1% gap`."""
    targets = {"gap": f" to a {100 * goal.gap:g}% gap", "first-solution": " to a first solution"}
    return targets.get(goal.name, "")


def in_units(verdict: Mapping[str, Any], cost: float) -> str:
    """A cost as it is printed: a number, or a gap in percent."""
    return f"{amount(100 * cost)}%" if verdict["cost"] in GAPS else amount(cost)


def in_words(found: Speedup, cost: str) -> tuple[str, str, str, str]:
    """Formats a speed-up and the ends of its interval, and adds a word such as `faster`.

    A loss is turned over, so that it never reads like a win.
    """
    speedup, low, high = found["speedup"], found["speedup_low"], found["speedup_high"]
    better, worse = better_and_worse(cost)
    if speedup >= 1:
        return times(speedup), times(low), times(high), better
    return times(1 / speedup), times(1 / high), times(1 / low), worse


def better_and_worse(cost: str) -> tuple[str, str]:
    """The words `faster` and `slower` if the cost is time, and otherwise `better` and `worse`."""
    return ("faster", "slower") if cost == SECONDS else ("better", "worse")


def probably(speedup: float, cost: str) -> str:
    """A gain that is not confirmed, in words such as `probably 2.7 times faster`."""
    better, _ = better_and_worse(cost)
    return f"probably {times(speedup)} times {better}"


def how_to_settle(budget: float, models: int | None) -> str:
    """A sentence that advises the budget, and the number of models if more are needed, that should
    confirm a likely gain."""
    option = f"--budget {flag_duration(budget)}"
    if models is None:
        return f"To settle it, run again with {option}."
    return (
        f"These models are too few to settle it. That should take {models:,} models and {option}, "
        "and with more models the search starts anew."
    )


def finding(lead: Lead, cost: str) -> str:
    """The verdict on a contender's speed-up in words, such as `slower` or `no clear difference`.

    Where the speed-up is only a bound, this gives the one end of its interval that is known.
    """
    better, worse = better_and_worse(cost)
    low, high = lead["speedup_low"], lead["speedup_high"]
    if low and low > 1:
        return better if high else f"at least {times(low)} times {better}"
    if high and high < 1:
        return worse if low else f"at least {times(1 / high)} times {worse}"
    return "no clear difference" if low and high else "no verdict"


def table(verdict: ComparisonVerdict, primal_integral: bool = False) -> list[list[str]]:
    """A comparison's results table as rows of text, starting with the header row."""
    is_time = verdict["cost"] == SECONDS
    cost_name = "Time (s)" if is_time else measured(verdict).capitalize()
    counts = ["Nodes", "Fair nodes"]
    if primal_integral:
        counts.append("Primal int. (s)")
    head = ["Setting", "Solved", cost_name, *counts, "Wins"]
    rows = [[*head, "Speed-up" if is_time else "Times better"]]
    first = verdict["settings"][0]
    for row in verdict["settings"] if first["models"] else []:
        has_lead = row is not first and row["setting"] not in verdict["never_ran"]
        rows.append(
            [
                row["setting"],
                f"{row['finished']}/{row['solves']}",
                _cost_cell(verdict, row),
                *("n/a" if n is None else f"{n:,.0f}" for n in (row["nodes"], row["fair_nodes"])),
                *([_integral_cell(row)] if primal_integral else []),
                str(row["wins"]) if has_lead else "",
                "1.00" if row is first else _speedup_cell(row),
            ]
        )
    return rows


def _integral_cell(row: Standing) -> str:
    return "n/a" if row["primal_integral"] is None else amount(row["primal_integral"])


def _cost_cell(verdict: ComparisonVerdict, row: Standing) -> str:
    if verdict["cost"] == SECONDS:
        return f"{'> ' if row['stopped'] else ''}{in_units(verdict, row['seconds'])}"
    return "n/a" if row["stopped"] else in_units(verdict, row["shifted_geometric_mean"])


def _speedup_cell(row: Lead) -> str:
    """A speed-up with its interval, or its bound where solves were stopped."""

    def factor(value: float) -> str:
        return times(value) if value >= 0.1 else amount(value)

    if row["speedup_at_least"]:
        return f"> {factor(row['speedup_at_least'])}"
    if row["speedup_at_most"]:
        return f"< {factor(row['speedup_at_most'])}"
    if row["speedup"] is None:
        return "n/a"
    if row["speedup_low"] is None:
        return factor(row["speedup"])
    return (
        f"{factor(row['speedup'])} ({factor(row['speedup_low'])} to {factor(row['speedup_high'])})"
    )


def findings(verdict: ComparisonVerdict) -> list[str]:
    """The table's `Verdict` column, with words such as `faster` for each contender but the
    first."""
    others = verdict["settings"][1:]
    return ["Verdict", "", *(finding(row, verdict["cost"]) for row in others)]


def lines_of(parts: Sequence[TablePart], primal_integral: bool) -> list[str]:
    """The lines of a results table for the terminal, with a heading over each part if there are
    several."""
    tables = [table(part.verdict, primal_integral) for part in parts]
    head, *cells = aligned([tables[0][0], *(row for rows in tables for row in rows[1:])])
    lines, remaining = [f"{head}  Verdict"], iter(cells)
    for part, rows in zip(parts, tables, strict=True):
        if len(parts) > 1:
            lines.append(f"{part.heading}:")
        said = findings(part.verdict)[1 : len(rows)]
        lines += [f"{next(remaining)}  {words}".rstrip() for words in said]
    return lines


def answer(parts: Sequence[TablePart], primal_integral: bool = False) -> list[str]:
    """A comparison's lines for the terminal: a headline, the table and the warnings."""
    verdict = parts[0].verdict
    first = verdict["settings"][0]
    warnings = [f"Warning: {line}" for line in verdict["warnings"]]
    warnings = at_most(SHOWN_WARNINGS, warnings, "The report has {} more.")
    if not first["models"]:
        return ["The budget is too small for one model. Raise --budget.", *warnings]
    level = f"{100 * verdict['confidence']:g}%"
    headline = (
        f"Against {first['setting']}, on {count(first['models'], 'model')}, at {level} confidence:"
    )
    rows = lines_of(parts, primal_integral)
    if len(parts) == 1 and parts[0].note_on_nodes:
        warnings.append(f"Of these models, {parts[0].note_on_nodes}.")
    if names := ", ".join(verdict["strong_branching"]):
        warnings.append(f"Strong branching hides work from the count of nodes, here for {names}.")
    return [headline, *rows, *warnings]
