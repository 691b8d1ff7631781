"""A contender: a named set-up, from a word of the command or from a mapping."""

import json
import os
import re
from collections.abc import Mapping
from operator import not_
from pathlib import Path
from typing import Any

from pydantic import Field

from branchtune._common.section import Section, as_user_error
from branchtune._compare.training import training_models
from branchtune._experiment.config import in_yaml
from branchtune._experiment.verdict import RECOMMENDED
from branchtune._rules.checked import answer_in, best_setup, is_result
from branchtune._rules.cuts import READINGS
from branchtune._rules.scorer import is_function
from branchtune._rules.setup import DECISIONS, Setup
from branchtune._rules.spelling import Defaults, parse_setup
from branchtune._store.files import read_versioned

SETUP_KEYS = (*DECISIONS, "preset", "setup", "reading", *READINGS["text"], "depth_limit")
_ASSIGNMENT = re.compile(rf"(?:^|,)\s*({'|'.join(SETUP_KEYS)}|[\w-]+(?:/[\w.-]+)+)\s*=\s*")


class Contender(Section):
    """One of the set-ups that a comparison times."""

    name: str = Field(min_length=1)
    setup: Setup
    """Its rules and its own parameters, without those that all contenders share."""
    folder: str | None = None
    """Another formulation of the models."""
    latex: str | None = Field(None, exclude_if=not_)
    """Its label in compared.tex, as LaTeX."""
    trained_on: list[str] = Field([], exclude_if=not_)
    """The aliases of the models on which its rules or parameters were chosen."""


def is_formulation(word: Any) -> bool:
    """Whether a contender on the command line names a folder of models, and not a setting or a
    result."""
    if not isinstance(word, str) or word == "default":
        return False
    return os.path.isdir(os.path.expanduser(word)) and not is_result(word)  # noqa: PTH112, as a long word is no error


def contender_keys(given: Any, common: Mapping[str, Any], family: Defaults) -> Any:
    """Converts a contender as the user gave it, a word or a mapping, to the fields of a
    `Contender`.

    It inherits the `common` rules unless it names a whole set-up. `family` has the instance
    family's default rules.
    """
    if isinstance(given, Contender):
        return given
    keys = dict(given) if isinstance(given, Mapping) else _meaning(str(given))
    described = {
        key: keys.pop(key) for key in Contender.model_fields.keys() - {"setup"} & keys.keys()
    }
    described.setdefault("name", described.get("folder") or name_for(keys))
    parameters = {name: keys.pop(name) for name in list(keys) if "/" in str(name)}
    with as_user_error(str(described["name"])):
        if "setup" not in keys or is_function(str(keys["setup"])):
            keys = _with_common_rules(keys, common)
        setup = parse_setup(keys, family)
        if parameters:
            setup = setup.with_parameters(parse_setup({"parameters": parameters}).scip.parameters)
        if setup.depth_limit is not None:
            raise ValueError("depth_limit: leaves models unsolved, so it cannot be timed")
    described.setdefault("trained_on", _trained_on(keys, setup))
    return {**described, "setup": setup}


def _with_common_rules(keys: dict[str, Any], common: Mapping[str, Any]) -> dict[str, Any]:
    """Merges a contender's config keys with the `common` ones, which its own keys override."""
    has_a_preset = isinstance(keys.get("scip"), Mapping) and "preset" in keys["scip"]
    inherited = {key: common[key] for key in common if not (key == "preset" and has_a_preset)}
    return inherited | keys


def _meaning(word: str) -> dict[str, Any]:
    """The config keys that a contender on the command line stands for, such as `default`, a
    settings file, `key=value` or a results folder.

    Of a results folder, it takes what was tuned, learnt or swept.
    """
    if word == "default":
        return {"name": word}
    if is_formulation(word):
        return {"name": word, "folder": word}
    if is_result(word):
        if "changes" not in answer_in(word):
            values = answer_in(word)["best_on_training"].get("values") or {}
            swept = {name: value for name, value in values.items() if "/" in name}
            return {"name": word, **dict.fromkeys(DECISIONS, word), **swept}
        setup = best_setup(word)
        keys = {"name": word, "parameters": setup["scip"]["parameters"]}
        if "scip" not in setup["branching"]["score"]:
            keys["branching"] = setup["branching"]
        return keys | {"trained_on": training_models(word)}
    if os.path.lexists(word):
        return {"name": word, "parameters": word}
    if word.startswith("{"):
        return dict(in_yaml(word))
    if _ASSIGNMENT.match(word):
        _, *parts = _ASSIGNMENT.split(word)
        names, values = parts[::2], [in_yaml(value.strip()) for value in parts[1::2]]
        if len(set(names)) < len(names):
            raise ValueError(f"{word}: sets one key twice")
        return {"name": word, **dict(zip(names, values, strict=True))}
    return {"name": word, "parameters": word}


def name_for(keys: Mapping[str, Any]) -> str:
    """A name that says what some keys set, such as `branching=locks,separating/maxrounds=0`."""
    parts = []
    for key, value in keys.items():
        if key in ("parameters", "scip"):
            parts.append(name_for(value) if isinstance(value, Mapping) else str(value))
        else:
            parts.append(f"{key}={value if isinstance(value, str) else json.dumps(value)}")
    return ",".join(parts) or "default"


def _trained_on(keys: Mapping[str, Any], setup: Setup) -> list[str]:
    """The identifying hashes of the training models of every result from which a contender takes a
    rule or parameters."""
    folders = [rule.origin for rule in setup.rules.values() if rule.origin]
    if isinstance(keys.get("setup"), str) and not setup.choose:
        folders.append(keys["setup"])
    if isinstance(keys.get("parameters"), str) and _is_a_tuned_file(Path(keys["parameters"])):
        folders.append(str(Path(keys["parameters"]).parent))
    return sorted({alias for folder in set(folders) for alias in training_models(folder)})


def _is_a_tuned_file(path: Path) -> bool:
    """Whether a path is the tuned.set of a tuning run that recommended a setting."""
    if path.name != "tuned.set" or not is_result(str(path.parent)):
        return False
    return read_versioned(path.expanduser().with_name("tuned.json"))["verdict"] in RECOMMENDED
