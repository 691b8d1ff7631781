"""A comparison's table for a paper, with the best value of each column in bold."""

from collections.abc import Sequence
from typing import Any

from branchtune._compare.goals import SECONDS
from branchtune._compare.parts import TablePart
from branchtune._compare.standings import Standing
from branchtune._compare.wording import table
from branchtune._experiment.tables import Latex, as_latex, escaped


def latex_table(parts: Sequence[TablePart], primal_integral: bool = False) -> str:
    """The LaTeX tabular of a comparison's results, with a heading over each part if there are
    several."""
    lines = [table(parts[0].verdict, primal_integral)[0]]
    for part in parts:
        if len(parts) > 1:
            lines.append([part.heading])
        lines += _marked_rows(part, primal_integral)
    has_dagger = any(part.verdict["other_answers"] for part in parts)
    notes = [r"$^\dagger$ gives other answers than the first setting"] if has_dagger else []
    if len(parts) == 1 and parts[0].note_on_nodes:
        notes.append(
            f"Of {parts[0].verdict['settings'][0]['models']:,} models, {parts[0].note_on_nodes}"
        )
    return as_latex(lines, "tabular", note=Latex(". ".join(notes)))


def _marked_rows(part: TablePart, primal_integral: bool) -> list[list[str]]:
    """The LaTeX rows of one part of the table, with each column's best value in bold, and a dagger
    on contenders whose answers differ from the first one's."""
    verdict = part.verdict
    _, *rows = table(verdict, primal_integral)
    cost = "seconds" if verdict["cost"] == SECONDS else "shifted_geometric_mean"
    smaller_is_better = [cost, "nodes", "fair_nodes"]
    if primal_integral:
        smaller_is_better.append("primal_integral")

    def merits(row: Standing) -> list[Any]:
        """A row's value in each column, signed so that larger is better."""
        negated = [_negated(dict(row)[key]) for key in smaller_is_better]
        speedup = row["speedup"] or row["speedup_at_least"]
        return [row["finished"], *negated, row["wins"] or None, speedup]

    is_apart = [row["setting"] in verdict["other_answers"] for row in verdict["settings"]]
    rivals = [position for position in range(len(rows)) if not is_apart[position]]
    by_column = zip(*(merits(verdict["settings"][position]) for position in rivals), strict=True)
    for column, values in enumerate(by_column, 1):
        _mark_the_best([rows[position] for position in rivals], column, list(values))
    for row, label, has_other_answers in zip(rows, part.labels, is_apart, strict=False):
        row[0] = Latex((label or escaped(row[0])) + (r"$^\dagger$" if has_other_answers else ""))
    return rows


def _negated(value: Any) -> Any:
    return None if value is None else -value


def _mark_the_best(rows: list[list[str]], column: int, merits: list[Any]) -> None:
    """Sets in bold the cells of a column that print the same value as the one with the highest
    merit, unless all do, or the best cost is only a bound."""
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
    """The text of a table cell without the confidence interval in parentheses."""
    return cell.partition(" (")[0]
