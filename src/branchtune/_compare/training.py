"""Recognises the models that a result was trained on, under whatever name they come again."""

from pathlib import Path

from branchtune._experiment.folder import last_plan
from branchtune._experiment.survey import Survey
from branchtune._experiment.tables import read_rows
from branchtune._models import Record
from branchtune._store.keys import digest

_WHAT_IS_DRAWN = ("draw", "weights", "profits", "capacities")


def aliases(record: Record, survey: Survey) -> set[str]:
    """Hashes that identify a model under any name: of its file, its parsed content, or its random
    draw.

    Two models are the same if they share one.
    """
    if "sha256" not in record:
        drawn = {key: record[key] for key in _WHAT_IS_DRAWN if key in record}
        return {digest(drawn)} if drawn else set()
    checked = survey.checked.get(record["sha256"])
    return {record["sha256"][:24], checked.digest} if checked else {record["sha256"][:24]}


def training_models(result: str) -> list[str]:
    """The identifying hashes of the models that the result in the folder `result` was trained
    on."""
    folder = Path(result).expanduser()
    if not (folder / "instances.parquet").exists():
        return []
    survey = last_plan(folder).survey
    rows = [row for row in read_rows(folder / "instances.parquet") if not row["held_out"]]
    return sorted({alias for row in rows for alias in aliases(row, survey)})
