"""Stores a race's answer."""

from collections.abc import Sequence
from pathlib import Path

from branchtune._race.journal import read_copies
from branchtune._race.judge import judge_race
from branchtune._race.plan import RacePlan
from branchtune._race.search.history import History
from branchtune._race.tables import write_trials
from branchtune._race.verdict import RaceVerdict
from branchtune._race.wording import race_answer
from branchtune._scip.parameters import SET_BY_US, defaults
from branchtune._scip.settings import as_settings
from branchtune._store.files import FORMAT_VERSION, write_json, write_text
from branchtune._store.released import stored_race

_CODE_HEAD = [
    "# The recommended changes. Your own parameters go after them.",
    "from pyscipopt import SCIP_PARAMSETTING",
    "",
]


def write_race(
    plan: RacePlan,
    events: Sequence[Path],
    trials: Path,
    manifest: Path,
    tuned: Path,
    settings: Path,
    code: Path,
) -> None:
    experiment, history = plan.experiment, History(read_copies(events))
    write_trials(plan, history, trials, manifest)
    found = judge_race(plan.race, history)
    is_gain, own = found["verdict"] == "gain", plan.own_parameters
    best = plan.race.space.parameters(change["change"] for change in found["changes"])
    best = {name: value for name, value in best.items() if value != defaults()[name]}
    sizes = {name: record["variables"] for name, record in plan.records.items()}
    checked = [sizes[model["instance"]] for model in found["held_out"]["models"]]
    found["held_out"]["variables"] = [min(checked), max(checked)] if checked else None
    verdict: RaceVerdict = {
        "format_version": FORMAT_VERSION,
        "experiment": experiment.name,
        "fingerprint": plan.fingerprint,
        "recommendation": "tuned" if is_gain else "default",
        "parameters": best if is_gain else {},
        "own_parameters": own,
        "settings_file": as_settings(own | best if is_gain else own),
        "confidence": experiment.confidence,
        "build": getattr(experiment.instances, "build", None),
        "goal": experiment.goal,
        "time_limit": plan.time_limit,
        "variables": [min(sizes.values()), max(sizes.values())],
        **found,
    }
    attached = {name: value for name, value in own.items() if name not in SET_BY_US}
    lines = [f"{each['code']}  # {each['change']}" for each in found["changes"] if is_gain]
    write_text(code, "\n".join([*_CODE_HEAD, *lines, ""]))
    write_text(settings, verdict["settings_file"])
    write_json(
        tuned, stored_race(verdict, best, attached | best) | {"answer": race_answer(verdict)}
    )
