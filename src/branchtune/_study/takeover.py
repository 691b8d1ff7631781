"""Brings a folder that an earlier release wrote up to date, before a run uses it.

Sweeps need nothing, and nor do the races of release 2a2af95.
"""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from branchtune._common.errors import BranchtuneError
from branchtune._experiment.plan import LAST_PLAN, Plan, last_plan
from branchtune._race.config import RaceExperiment
from branchtune._race.plan import RacePlan
from branchtune._race.search.history import Finalist
from branchtune._store.files import read_versioned, write_text
from branchtune._store.released import RENAMED_CHANGES


def take_over(folder: Path) -> None:
    earlier = last_plan(folder)
    if (
        earlier.get("experiment", {}).get("budget")
        and "reader" in earlier
        and not earlier.keys() & {"races", "solving_key"}
    ):
        _race_of_ae85b52(folder, earlier)


def _race_of_ae85b52(folder: Path, earlier: dict[str, Any]) -> None:
    """That release noted neither its split of the models in the plan, nor its winner in the
    journal. Its check is over, and looked only once."""
    plan = RacePlan(RaceExperiment.model_validate(earlier["experiment"]), folder.parent)
    Plan.adopt(plan, earlier)
    with suppress(BranchtuneError, KeyError):
        tuned = read_versioned(folder / "tuned.json")
        if plan.manifest()["config"] == earlier["experiment"]:  # it came to an end
            names = [change["change"] for change in tuned["changes"]]
            winner = tuple(RENAMED_CHANGES.get(name, name) for name in names)
            list((journal := plan.journal()).news())
            journal.record(Finalist(0, tuned["budget"]["seconds"], winner, 10**9, 0, True))
    write_text(folder / LAST_PLAN, json.dumps({**earlier, "races": plan.starts}))
