"""Joins stored comparisons in one table."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, cast

import pyarrow as pa

from branchtune._common.errors import BranchtuneError
from branchtune._compare import wording
from branchtune._compare.config import require_one_first_contender
from branchtune._compare.judge import ComparisonVerdict
from branchtune._compare.latex import latex_table
from branchtune._compare.parts import ALL, TablePart, parts_of
from branchtune._compare.tables import as_arrow, write_csv
from branchtune._store.files import FORMAT_VERSION, read_versioned, write_text


class JoinedTable(NamedTuple):
    """Some comparisons as one table."""

    parts: list[TablePart]
    has_subsets: bool
    has_primal_integral: bool

    def rows(self) -> pa.Table:
        """The rows of all joined comparisons, with leading columns for the comparison and
        subset."""
        return as_arrow(self.parts, ["set", "subset"] if self.has_subsets else ["set"])

    def lines(self) -> list[str]:
        """The table for the terminal, with each comparison's warnings."""
        whole = [part for part in self.parts if part.subset == ALL]
        warnings = [f"Warning: {p.set}: {line}" for p in whole for line in p.verdict["warnings"]]
        return [*wording.lines_of(self.parts, self.has_primal_integral), *warnings]

    def write(self, csv: Path, latex: Path) -> None:
        """Writes the table as CSV and as LaTeX."""
        write_csv(csv, self.rows())
        write_text(latex, latex_table(self.parts, self.has_primal_integral))


class _Stored(NamedTuple):
    folder: Path
    verdict: ComparisonVerdict
    config: dict[str, Any]


def join(folders: Sequence[Path], subsets: bool, primal_integral: bool) -> JoinedTable:
    """The table of some stored comparisons, which have to share their first contender and cost."""
    if not folders:
        raise BranchtuneError("table: needs the folder of at least one comparison")
    stored = [_read(folder, subsets or primal_integral) for folder in folders]
    for other in stored[1:]:
        _require_alike(stored[0], other)
    names = [folder.resolve().name for folder in folders]
    if len(set(names)) < len(names):
        names = [*map(str, folders)]
    parts = []
    for name, (_, verdict, config) in zip(names, stored, strict=True):
        labels = [contender.get("latex") for contender in config.get("compare", [])]
        parts += parts_of(name, verdict, labels or [None] * len(verdict["settings"]), subsets)
    return JoinedTable(parts, subsets, primal_integral)


def _read(folder: Path, needs_every_key: bool) -> _Stored:
    """Reads the comparison stored in a folder, and refuses one that an earlier release wrote
    without the columns that the table needs."""
    verdict = read_versioned(folder / "tuned.json")
    if "settings" not in verdict:
        raise BranchtuneError(f"{folder}: holds no comparison")
    lacks_keys = needs_every_key and "subsets" not in verdict
    if lacks_keys or verdict["format_version"] != FORMAT_VERSION:
        raise BranchtuneError(
            f"{folder}: lacks columns that this table needs; run that comparison again, "
            "which uses its stored solves"
        )
    config = read_versioned(folder / "manifest.json")["config"]
    return _Stored(folder, cast(ComparisonVerdict, verdict), config)


def _require_alike(first: _Stored, other: _Stored) -> None:
    """Refuses two comparisons that differ in their first contender or in the cost they measure."""
    pair = f"{first.folder} and {other.folder}"
    require_one_first_contender(pair, first.config, other.config)
    ours, theirs = (wording.measured(each.verdict) for each in (first, other))
    if ours != theirs:
        raise BranchtuneError(f"{pair}: one measures the {ours}, and the other the {theirs}")
