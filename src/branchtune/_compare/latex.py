"""A comparison's table for a paper, with the best value of each column in bold."""

from collections.abc import Callable, Sequence
from typing import Any

from branchtune._compare.goals import SECONDS
from branchtune._compare.judge import ComparisonVerdict
from branchtune._compare.standings import Standing
from branchtune._compare.wording import table
from branchtune._experiment.tables import Latex, as_latex, escaped


def latex_table(verdict: ComparisonVerdict, labels: Sequence[str | None]) -> str:
    """`labels` has each contender's name in LaTeX, where the user gave one."""
    head, *rows = table(verdict)
    cost = "seconds" if verdict["cost"] == SECONDS else "shifted_geometric_mean"
    merits: list[Callable[[Standing], Any]] = [
        lambda row: row["finished"],
        lambda row: _negated(dict(row)[cost]),
        lambda row: _negated(row["nodes"]),
        lambda row: _negated(row["fair_nodes"]),
        lambda row: row["wins"] or None,
        lambda row: row["speedup"] or row["speedup_at_least"],
    ]
    is_apart = [row["setting"] in verdict["other_answers"] for row in verdict["settings"]]
    rivals = [position for position in range(len(rows)) if not is_apart[position]]
    for column, merit in enumerate(merits, 1):
        values = [merit(verdict["settings"][position]) for position in rivals]
        _mark_the_best([rows[position] for position in rivals], column, values)
    for row, label, has_other_answers in zip(rows, labels, is_apart, strict=False):
        row[0] = Latex((label or escaped(row[0])) + (r"$^\dagger$" if has_other_answers else ""))
    note = r"$^\dagger$ gives other answers than the first setting" if any(is_apart) else ""
    return as_latex([head, *rows], "tabular", note=Latex(note))


def _negated(value: Any) -> Any:
    return None if value is None else -value


def _mark_the_best(rows: list[list[str]], column: int, merits: list[Any]) -> None:
    """Marks the cells that read like the best one, unless all do, or a cost is only a bound."""
    known = [
        (merit, row[column]) for merit, row in zip(merits, rows, strict=True) if merit is not None
    ]
    if not known:
        return
    best = _value(max(known)[1])
    is_unsure = best in ("", "n/a") or (column == 2 and best.startswith(">"))
    if is_unsure or all(_value(row[column]) == best for row in rows):
        return
    for row in rows:
        if _value(row[column]) == best:
            row[column] = Latex(rf"\textbf{{{escaped(best)}}}{escaped(row[column][len(best) :])}")


def _value(cell: str) -> str:
    """A cell without its interval."""
    return cell.partition(" (")[0]
