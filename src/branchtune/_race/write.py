"""Stores a race's answer."""

import pyarrow.parquet as pq

from branchtune._race.config import AS_SHIPPED
from branchtune._race.plan import RacePlan
from branchtune._race.search.history import History
from branchtune._race.tables import write_trials
from branchtune._race.verdict import judge_race
from branchtune._race.wording import race_answer
from branchtune._scip.parameters import SET_BY_US, defaults
from branchtune._scip.settings import as_settings
from branchtune._store.atomic import write_json, write_text
from branchtune._store.format import FORMAT_VERSION


def write_race(plan: RacePlan) -> None:
    experiment, history = plan.experiment, History(plan.journal().news())
    write_trials(plan, history)
    found = judge_race(plan.race, history)
    gain, own = found["verdict"] == "gain", plan.own_parameters
    best = plan.race.space.parameters(change["change"] for change in found["changes"])
    best = {name: value for name, value in best.items() if value != defaults()[name]}
    attached = {name: value for name, value in own.items() if name not in SET_BY_US}
    scip = {"preset": "default", "parameters": {**attached, **best}}
    setting = {**AS_SHIPPED, "scip": scip, "depth_limit": None}
    variables = pq.ParquetFile(plan.folder / "instances.parquet").read()["variables"].to_pylist()
    tuned = {
        "format_version": FORMAT_VERSION,
        "experiment": experiment.name,
        "fingerprint": plan.fingerprint,
        "verdict": found["verdict"],
        "recommendation": "tuned" if gain else "default",
        "parameters": best if gain else {},
        "own_parameters": own,
        "setting": setting if gain else None,
        "best_on_training": {"sweep": None, "weights": {}, "parameters": best, "setting": setting},
        "knapsacks": False,
        "average": "shifted_geometric_mean",
        "shift": 0,
        "confidence": experiment.confidence,
        "build": getattr(experiment.instances, "build", None),
        "goal": experiment.goal,
        "time_limit": plan.time_limit,
        "variables": [min(variables), max(variables)],
        "exact": [],
        "bounds": None,
        **found,
    }
    write_text(plan.folder / "tuned.set", as_settings({**own, **best} if gain else own))
    write_json(plan.folder / "tuned.json", {**tuned, "answer": race_answer(tuned)})
