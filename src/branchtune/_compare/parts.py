"""The parts of a results table: each is one comparison, over all of its models or a subset."""

from collections.abc import Sequence
from typing import NamedTuple

from branchtune._common.numbers import count
from branchtune._compare.judge import ComparisonVerdict

ALL = "all"


class TablePart(NamedTuple):
    """The rows of one comparison over some of its models."""

    set: str
    """The comparison's name, which is empty where a table has only one."""
    subset: str
    verdict: ComparisonVerdict
    """The comparison's verdict, whose `settings` are those rows."""
    labels: Sequence[str | None]
    """Each contender's name in LaTeX, where the user gave one."""

    @property
    def heading(self) -> str:
        """The heading of this part of the table, such as `auction, affected (12 models)`."""
        names = [self.set] if self.set and self.subset == ALL else [self.set, self.subset]
        models = count(self.verdict["settings"][0]["models"], "model")
        details = filter(None, [models, self.note_on_nodes])
        return f"{', '.join(filter(None, names))} ({'; '.join(details)})"

    @property
    def note_on_nodes(self) -> str:
        """A note that says over how many models the node counts are averaged, or an empty string if
        that is all or none of them."""
        first = self.verdict["settings"][0]
        finished = first.get("nodes_over", 0)
        is_notable = 0 < finished < first["models"]
        return f"nodes are over the {finished:,} that all contenders finish" if is_notable else ""


def parts_of(
    name: str, verdict: ComparisonVerdict, labels: Sequence[str | None], subsets: bool
) -> list[TablePart]:
    """The sections of a comparison's table: one for all models, and with `subsets` one for each
    subset of the models."""
    rows = {ALL: verdict["settings"], **(verdict["subsets"] if subsets else {})}
    return [
        TablePart(name, subset, {**verdict, "settings": rows[subset]}, labels) for subset in rows
    ]
