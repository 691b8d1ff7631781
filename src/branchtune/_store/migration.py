"""Reads the documents of format version 1 in today's form, and leaves their files as they are.

`_study/migration` takes over that format's stored solves. Nothing else knows of it.
"""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from branchtune._store.files import FORMAT_VERSION, read_versioned
from branchtune._store.kinds import kind_of_config

_OF_RACES = ("budget", "goal", "workers", "space")
_OF_SWEEPS = (
    *("cuts", "branching", "nodes", "sweeps", "depth_limit", "step", "reuse", "node_limit"),
    *("give_up_after", "max_pieces", "repeats", "baseline_samples", "cost", "cost_cap"),
    *("average", "shift"),
)
"""Version 1 listed the keys of both in every config."""
_UNCORRECTED = {"branchings": "branchings_and_dives", "-branchings": "-branchings_and_dives"}
"""The scores that have been corrected, with today's names for what version 1 computed."""


def read_config(manifest: dict[str, Any]) -> dict[str, Any]:
    """The experiment's config from a manifest, without the keys that format version 1 listed for
    other kinds of experiment."""
    config = dict(manifest["config"])
    if manifest["format_version"] == FORMAT_VERSION:
        return config
    idle = {
        "sweep": _OF_RACES,
        "race": _OF_SWEEPS,
        "comparison": (*_OF_SWEEPS, "space"),
        "learning": (*_OF_SWEEPS, "space", "compare"),
    }
    return {key: config[key] for key in config if key not in idle[kind_of_config(config)]}


def read_answer(path: Path) -> dict[str, Any]:
    """Reads a tuned.json, and converts one of format version 1 to the current names and keys."""
    answer = read_versioned(path)
    if answer["format_version"] == FORMAT_VERSION or "best_on_training" not in answer:
        return answer
    for setup in filter(None, (answer["setting"], answer["best_on_training"]["setting"])):
        _upgrade_setup(setup)
    answer["code"] = {"directory": "../..", "files": _loaded_files(path.parent)}
    if "learnt" in answer:
        answer["common_parameters"] = answer["best_on_training"]["setting"]["scip"]["parameters"]
    return answer


def _upgrade_setup(setup: dict[str, Any]) -> None:
    """Renames, in place, the branching scores of a version 1 set-up whose meaning has changed."""
    mix = setup["branching"]["score"]
    setup["branching"]["score"] = {_UNCORRECTED.get(name, name): mix[name] for name in mix}


def _loaded_files(folder: Path) -> dict[str, str]:
    """The hash that each of the user's modules had in a folder's last run."""
    files = dict(json.loads(note.read_bytes()) for note in folder.glob("loaded/[!.]*"))
    with suppress(OSError, ValueError):
        files |= json.loads((folder / ".plan.json").read_bytes()).get("edits", {})
    return files


def read_last_plan(path: Path) -> dict[str, Any]:
    """Reads the record of a folder's last run from its `.plan.json`, or else from its manifest."""
    if path.exists():
        plan: dict[str, Any] = json.loads(path.read_bytes())
        if "format_version" in plan:
            return {"drawn_as": plan.pop("first_family", ""), **plan}
    else:
        manifest = read_versioned(path.with_name("manifest.json"))
        plan = {"experiment": manifest["config"], "solver": manifest["versions"]["solver"]}
        if manifest["format_version"] == FORMAT_VERSION:
            return plan
    # Releases up to 48c7268 counted no jobs. They seeded a user's family by its file's whole path,
    # and solved no baseline with SCIP's rule.
    has_jobs = any(plan.get("jobs", ()))
    family = plan.pop("inherited", "") if has_jobs else plan["experiment"]["instances"]["family"]
    return plan | {"format_version": 1, "drawn_as": family}
