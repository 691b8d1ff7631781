"""Takes over what earlier releases stored, and keeps writing the keys that they had.

Format version 1 gave sweeps and races one config and one answer, and programs may read all of
either. Stored solves stay under their keys, byte for byte.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from branchtune._common.errors import BranchtuneError
from branchtune._store.files import read_versioned

SCIPS_RULES: dict[str, Any] = {
    "cuts": {
        "score": {"scip": 1.0},
        "candidates": "scip",
        "per_node": 2,
        "waves": 1,
        "scope": "global",
        "normalize": False,
    },
    "branching": {"score": {"scip": 1.0}, "candidates": "variables", "max_coefficient": 10},
    "nodes": {"score": {"scip": 1.0}, "dive": True},
    "depth_limit": None,
}

IDLE_OPTIONS: dict[str, Any] = {
    "budget": None,
    "goal": "time",
    "workers": None,
    "step": 0.01,
    "reuse": True,
    "node_limit": 10_000,
    "give_up_after": None,
    "max_pieces": 1000,
    "repeats": 1,
    "baseline_samples": None,
    "cost": "nodes",
    "cost_cap": None,
    "average": "mean",
    "shift": 100.0,
}
"""An experiment of the other job may give these any value."""

IDLE_SECTIONS: dict[str, Any] = {
    **SCIPS_RULES,
    "sweeps": [],
    "space": {"only": None, "without": [], "add": {}},
}
"""An experiment of the other job may give these only this value, or a part of it."""


_RENAMED_CHANGES = {
    "tree cuts: more": "tree cuts: no Gomory or aggregation",
    "heuristics: root only": "heuristics: at their first depth",
}
"""The names that releases up to 2a2af95 gave two changes of a race, with today's for them."""


VERSION_1_KEYS = {
    "sweep": "baf92d592868f9fe0f94fcf8",
    "race": "cd64c645efde0d68883bb285",
    "reading": "9074341513307c0d27ad0e23",
}
"""How solving version 1 is spelt in keys, as the folders of release ae85b52 have it."""


def renamed(changes: Iterable[str]) -> list[str]:
    return [_RENAMED_CHANGES.get(name, name) for name in changes]


def current_event(entry: dict[str, Any]) -> dict[str, Any] | None:
    """A journal's entry in today's form. Of ae85b52's, which have no kind, only trials count."""
    if not entry.pop("names", None) and "setting" in entry:
        entry["setting"] = renamed(entry["setting"])
    return entry if "event" in entry else {"event": "Trial", **entry} if "result" in entry else None


def plan_of_manifest(manifest: dict[str, Any]) -> dict[str, Any]:
    """The plan of a folder from release f231cbf, which stored none."""
    return {"experiment": manifest["config"], "solver": manifest["versions"]["solver"]}


def take_over_race(new: Any, parse: Callable[..., Any], make_plan: Callable[..., Any]) -> Any:
    """The last run's record in a new plan's folder, with what release ae85b52 left out.

    That release noted neither its split of the models in the plan, nor its winner in the journal.
    Its check is over, and looked only once.
    """
    folder, earlier = new.folder, new.earlier
    is_race = earlier.experiment.get("budget") and earlier.reader
    if not is_race or earlier.races or earlier.solving_key:
        return earlier
    plan = make_plan(parse(earlier.experiment), folder.parent, earlier)
    with suppress(BranchtuneError, KeyError):
        tuned = read_versioned(folder / "tuned.json")
        if plan.manifest()["config"] == earlier.experiment:  # it came to an end
            winner = renamed(change["change"] for change in tuned["changes"])
            entry = {"event": "Finalist", "names": 2, "worker": 0, "setting": winner}
            entry |= {"budget": tuned["budget"]["seconds"], "pairs": 10**9, "pair_seconds": 0}
            plan.journal().log.add(0, entry | {"inherited": True})
    return earlier.model_copy(update={"races": plan.starts})


def stored_config(keys: dict[str, Any]) -> dict[str, Any]:
    """An experiment's keys, as its manifest lists them."""
    idle = IDLE_OPTIONS | IDLE_SECTIONS
    return keys | {key: value for key, value in idle.items() if key not in keys}


def is_idle(key: str, value: Any) -> bool:
    """Whether a job that has no such key can pass over it."""
    return key in IDLE_OPTIONS or (key in IDLE_SECTIONS and _is_part(value, IDLE_SECTIONS[key]))


def _is_part(given: Any, whole: Any) -> bool:
    if isinstance(whole, dict) and isinstance(given, dict | str):
        keys = {given: 1} if isinstance(given, str) else given  # as a score may be written
        return all(key in whole and _is_part(value, whole[key]) for key, value in keys.items())
    return bool(given == whole)


def stored_race(verdict: Any, best: dict[str, Any], whole: dict[str, Any]) -> dict[str, Any]:
    """A race's tuned.json. `best` are its best parameters, and `whole` those with the user's."""
    setting = {**SCIPS_RULES, "scip": {"preset": "default", "parameters": whole}}
    return {
        **verdict,
        "setting": setting if verdict["verdict"] == "gain" else None,
        "best_on_training": {"sweep": None, "weights": {}, "parameters": best, "setting": setting},
        "knapsacks": False,
        "average": "shifted_geometric_mean",
        "shift": 0,
        "exact": [],
        "bounds": None,
    }


def inherited_family(resolved: Any) -> str:
    """The family of an experiment that a release up to 48c7268 began, and else nothing.

    Those seeded a user's family by its file's whole path, and its stored results keep those draws.
    """
    if resolved.jobs.number or not resolved.experiment:
        return str(resolved.inherited)
    return str(resolved.experiment["instances"]["family"])


def correction(plan: Any, task: Any, shard: Any) -> str | None:
    """Why the solves of a sweep that a release up to 48c7268 stored are wrong, if they are."""
    if shard.revision > 1:
        return None
    of, outcomes = plan.experiment, shard.outcomes
    if of.is_about_gaps and any(each.cuts is None for each in outcomes):
        return "what was stored has no bounds"
    # A restart shows only where the last root ended the solve, after an earlier one.
    restarted = any(o.nodes > 1 and o.cuts == 0 and o.root_bound == o.bound for o in outcomes)
    may_restart = task.baseline or of.scip.preset == "default"
    if may_restart and (of.cost == "root_gap" or (restarted and not of.has_knapsacks)):
        return "`cuts` and `root_bound` now allow for restarts"
    swept = {name for sweep in of.sweeps for name in sweep.branching}
    branching, cuts = swept or {*of.branching.score}, of.cuts
    is_ours = branching != {"scip"}
    has_ties = (is_ours and branching != {"lightest_item"}) or cuts.candidates not in (
        "scip",
        "none",
    )
    reasons = {
        "repeats now reorder ties": task.repeat and has_ties,
        "each solve now has your score to itself": of.scores(),
        "`pseudo_cost` no longer favours what is integral": "pseudo_cost" in branching
        and of.branching.candidates != "variables",
        "the cutoff product now works on >= rows": of.departures and cuts.candidates == "scip",
        "global Chvátal-Gomory cuts now stay": (cuts.candidates, cuts.scope)
        == ("chvatal_gomory", "global"),
        "`reading/*` parameters are now obeyed": were_ignored(of.scip.parameters),
    }
    reason = next((text for text, applies in reasons.items() if applies), None)
    if not (reason or task.baseline) and is_ours and plan.has_priorities(task.instance):
        return "branching priorities are now obeyed"
    return None if task.baseline else reason


def were_ignored(parameters: Iterable[str]) -> list[str]:
    """The parameters that releases up to 48c7268 set too late, or replaced by their own."""
    return [name for name in parameters if name.startswith(("reading/", "randomization/"))]


def keep_full_setup(experiment: Any, earlier: dict[str, Any]) -> Any:
    """The experiment without its cheaper set-up, where that was only a default and the folder's
    solves were made without it."""
    if not getattr(experiment, "quick_branching", None) or experiment.quick is not None:
        return experiment
    keys = experiment.keys_of_full_setup()
    was_full = all(earlier.get(key) == keys.get(key) for key in ("scip", "cut_ties"))
    return type(experiment).model_validate(keys) if was_full else experiment
