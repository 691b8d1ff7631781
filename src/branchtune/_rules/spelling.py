"""The one parser of set-ups, for a config, `evaluate`, a contender and `attach`.

A rule's long form is a mapping of its keys. A short form is a score, a kind of candidate, one of
SCIP's plugins, a function, a mapping of weights, or the folder of a result.
"""

import os
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from branchtune._common.errors import BranchtuneError, unknown
from branchtune._common.section import as_user_error
from branchtune._models.family import SCIP_AS_SHIPPED
from branchtune._models.user_code import UserFunction
from branchtune._rules.checked import answer_in, best_setup, code_directory, is_result
from branchtune._rules.cuts import READINGS
from branchtune._rules.setup import DECISIONS, Setup, name_of, names_scip
from branchtune._scip.parameters import SET_BY_US, Scip, Value, checked, read_settings

Defaults = Mapping[str, Mapping[str, Any]]
"""A family's keys for each decision."""
KEEP_EVERY_OPTIMUM: dict[str, Value] = {"misc/usesymmetry": 0, "misc/allowstrongdualreds": False}
_CHOSEN_KEYS = (*DECISIONS, "preset", "parameters", "scip", "arguments")
_PARTS_OF_SEPARATORS = {
    "gomory": ("gomorymi", "strongcg"),
    "aggregation": ("cmir", "flowcover", "knapsackcover"),
}
"""The separators of SCIP that only call others, which have frequencies of their own."""


def long_forms(keys: Mapping[str, Any], family: Defaults) -> dict[str, Any]:
    """Spells out the `cuts`, `branching` and `nodes` that a user wrote, each as a full mapping.

    A result's folder is replaced by that result's best rule, with its keyword arguments.

    A rule that is a mapping already is completed with the defaults in `family`.

    A short form is among SCIP's own candidates, so it means the same on every family.
    """
    filled = dict(keys)
    for decision in DECISIONS.keys() & keys.keys():
        rule = keys[decision]
        if folder := _folder_of(decision, rule):
            setup = best_setup(folder)
            filled[decision] = _rule_of(folder, setup, decision)
            if ".py:" in str(setup[decision]) and setup.get("arguments"):
                filled["arguments"] = _with_arguments(filled, folder, setup["arguments"])
            if decision == "cuts":
                filled = {key: setup[key] for key in READINGS["text"] if key in setup} | filled
        elif _is_short(decision, rule):
            filled[decision] = _spelt_out(decision, rule)
        elif isinstance(rule, Mapping):
            filled[decision] = _completed(rule, family[decision])
    return filled


def _with_arguments(
    keys: Mapping[str, Any], folder: str, brought: Mapping[str, float]
) -> dict[str, Any]:
    """Merges the `arguments` in `keys` with those `brought` by a result, and raises on a
    conflict."""
    arguments = dict(keys.get("arguments", {}))
    for name, value in brought.items():
        if arguments.setdefault(name, value) != value:
            raise ValueError(f"{folder} has {name} = {value}, and the set-up has {arguments[name]}")
    return arguments


def _is_short(decision: str, rule: Any) -> bool:
    """Whether a rule is written in a short form."""
    if not isinstance(rule, Mapping):
        is_list_of_kinds = decision == "cuts" and isinstance(rule, list)
        return isinstance(rule, str) or callable(rule) or is_list_of_kinds
    if not rule or rule.keys() & DECISIONS[decision].model_fields.keys():
        return False
    return any(_is_a_score(decision, name) for name in rule)


def _is_a_score(decision: str, name: Any) -> bool:
    """Whether a name is a score or a function, or is a misspelt score and not a misspelt key."""
    kind = DECISIONS[decision]
    if not isinstance(name, str) or ":" in name:
        return True
    nearest = get_close_matches(name, [*kind.scores, "scip", *kind.model_fields], n=1)
    return not nearest or nearest[0] not in kind.model_fields


def _spelt_out(decision: str, rule: Any) -> dict[str, Any]:
    """The long form of a rule that is given as only a kind of candidate or a score."""
    if isinstance(rule, list) or (isinstance(rule, str) and rule in DECISIONS[decision].kinds):
        return {"candidates": rule}
    return {**SCIP_AS_SHIPPED[decision], "score": rule}


def _completed(rule: Mapping[str, Any], default: Mapping[str, Any]) -> dict[str, Any]:
    """Fills in a rule's missing keys from the family's `default`, if their candidates agree."""
    if rule.get("candidates") not in (None, default.get("candidates")) or rule.get("compare"):
        return dict(rule)
    if "candidates" not in rule and names_scip(rule.get("score")):
        kind = {"extended_cover": "scip", "none": "scip", "unfixed_variables": "variables"}
        if default.get("candidates") in kind:
            return {**rule, "candidates": kind[default["candidates"]]}
    return {**default, **rule}


def _folder_of(decision: str, rule: Any) -> str | None:
    """The folder of the result that a rule stands for, if it stands for one."""
    folder = getattr(rule, "folder", None) if not callable(rule) else None
    if folder or isinstance(rule, os.PathLike):
        return str(folder or rule)
    kind = DECISIONS[decision]
    if not isinstance(rule, str) or rule in {*kind.scores, *kind.kinds, *kind.named}:
        return None
    return rule if is_result(rule) else None


def _rule_of(folder: str, setup: Mapping[str, Any], decision: str) -> dict[str, Any]:
    """The rule for one decision of a result's set-up, with where its functions are."""
    rule = {**setup[decision], "origin": folder}
    if ".py:" in str(setup[decision]):
        rule["directory"] = code_directory(folder, setup[decision].get("directory"))
    return rule


def whole_setup(given: Any) -> dict[str, Any]:
    """The keys of a set-up given as a mapping, a result, or a function that chooses per model."""
    if isinstance(given, Mapping):
        return dict(given)
    if callable(given):
        functions: dict[str, Any] = {}
        return {"choose": name_of(given, functions), "given": functions}
    if isinstance(given, str) and ".py:" in given:
        return {"choose": str(UserFunction.parse(given))}
    folder = os.fspath(getattr(given, "folder", given))
    return located(folder, best_setup(folder))


def located(folder: str, setup: Mapping[str, Any]) -> dict[str, Any]:
    """The stored set-up of the result in `folder`, with the directory of each rule's code added.

    Raises if that code is missing or has changed, or if the result was made with CPLEX.
    """
    if str(answer_in(folder).get("solver")).startswith("CPLEX"):
        raise BranchtuneError(f"{folder}: is of `solver: cplex`, so SCIP cannot have its set-up")
    rules = {decision: _rule_of(folder, setup, decision) for decision in DECISIONS}
    return {**setup, **{d: {**rule, "origin": None} for d, rule in rules.items()}}


def parse_setup(keys: Mapping[str, Any], family: Defaults = SCIP_AS_SHIPPED) -> Setup:
    """Parses and validates a user's keys into a `Setup`, with SCIP's defaults for the rest.

    Beside a set-up's own keys, it takes `preset`, `parameters` and `reading`, and `setup` for a
    whole one that the others change. A value of None counts as left out.
    """
    given = {key: value for key, value in keys.items() if value is not None}
    base = whole_setup(given.pop("setup", {}))
    scip = _scip_section([base, given])
    merged = {**base, **given}
    reading = merged.pop("reading", "text")
    if reading not in READINGS:
        raise ValueError(f"reading: should be {' or '.join(READINGS)}, not {reading!r:.60}")
    filled = {**SCIP_AS_SHIPPED, **READINGS[reading], **long_forms(merged, family)}
    setup = Setup.model_validate(filled | {"scip": scip})
    if setup.nodes.is_scips and not setup.nodes.dive:
        raise ValueError("nodes.dive: does nothing where SCIP chooses the nodes")
    if setup.cuts.is_left_to_scip and setup.departures:
        raise ValueError(
            f"{min(setup.departures)}: does nothing where SCIP's selector chooses cuts, as that "
            "knows only the formulas as written; use `reading: text`"
        )
    return setup if setup.cuts.check else _keeping_every_optimum(setup)


def _keeping_every_optimum(setup: Setup) -> Setup:
    """The set-up with symmetry handling and strong dual reductions off, for unchecked cuts.

    Such cuts may remove the optima that SCIP keeps. Raises if the user has turned either on.
    """
    for name, value in KEEP_EVERY_OPTIMUM.items():
        if setup.scip.parameters.get(name, value) != value:
            raise ValueError(f"{name} has to be {value} beside cuts with `check: false`")
    return setup if setup.scip.preset == "bare" else setup.with_parameters(KEEP_EVERY_OPTIMUM)


def with_chosen_keys(setup: Setup, keys: Any) -> Setup:
    """Validates the keys that the `choose` function returned for a model, and applies them."""
    label = setup.functions()[str(setup.choose)]
    with as_user_error(f"{label} returned"):
        if not isinstance(keys, Mapping):
            raise ValueError(f"{keys!r:.60} in place of a dict, such as {{'branching': 'locks'}}")
        for key in keys:
            if key not in _CHOSEN_KEYS:
                raise unknown("key", key, _CHOSEN_KEYS)
        for name in parameters_of(keys.get("parameters") or {}):
            if name.startswith("reading/"):
                raise ValueError(f"{name}, which has no effect, as the model has been read")
        base = {**dict(setup), "scip": setup.scip.model_dump(), "choose": None}
        return parse_setup({"setup": base, **keys})


def _scip_section(layers: list[dict[str, Any]]) -> Scip:
    """Pops the presets and parameters from each dict in `layers`, and merges them. Later ones
    win."""
    preset, parameters = "default", dict[str, Value]()
    for keys in layers:
        section = keys.pop("scip", {})
        if not isinstance(section, Mapping) or section.keys() - Scip.model_fields.keys():
            raise ValueError("scip: takes only `preset` and `parameters`")
        preset = keys.pop("preset", section.get("preset", preset))
        parameters |= parameters_of(section.get("parameters", {}))
        parameters |= parameters_of(keys.pop("parameters", {}))
    return Scip.model_validate({"preset": preset}).model_copy(update={"parameters": parameters})


def parameters_of(given: Any) -> dict[str, Value]:
    """SCIP's parameters from a settings file or a mapping, which may hold limits and seeds."""
    if isinstance(given, str | os.PathLike):
        return read_settings(Path(given))
    if not isinstance(given, Mapping):
        raise ValueError(f"parameters: should be a mapping or a file, not {given!r:.60}")
    return {name: checked(name, value, SET_BY_US) for name, value in given.items()}


def setup_warnings(setup: Setup) -> list[str]:
    """A sentence for each part of a set-up that does less than its user may think."""
    return [*_idle_separators(setup), *_rules_without_their_setup(setup)]


def _idle_separators(setup: Setup) -> list[str]:
    """A sentence for each of SCIP's separators that is turned on, while its parts stay off."""
    if setup.cuts.candidates == "scip":
        return []
    lines, parameters = [], setup.scip.parameters
    for separator, parts in _PARTS_OF_SEPARATORS.items():
        switch, *others = (f"separating/{name}/freq" for name in (separator, *parts))
        if parameters.get(switch, -1) != -1 and all(parameters.get(n, -1) == -1 for n in others):
            lines.append(
                f"{switch} has no effect, as SCIP's cuts are off here. Set {others[0]} too, or "
                "put `scip` among the candidates for cuts."
            )
    return lines


def _rules_without_their_setup(setup: Setup) -> list[str]:
    """A sentence for each result that gave the set-up a rule, but was made under another."""
    lines = []
    for folder in dict.fromkeys(rule.origin for rule in setup.rules.values() if rule.origin):
        try:
            original = best_setup(folder)
        except BranchtuneError:  # it has moved since the rule was taken
            continue
        if differences := _differences(setup, original):
            lines.append(
                f"{folder} gives only its rule here, and was made under another set-up, with other "
                f"{' and '.join(differences)}. For all of it, use setup={folder}."
            )
    return lines


def _differences(setup: Setup, original: Mapping[str, Any]) -> list[str]:
    """The parts in which a set-up differs from a result's, in words."""

    def plain(rule: Mapping[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in rule.items() if key not in ("origin", "directory")}

    def steering(parameters: Mapping[str, Value]) -> dict[str, Value]:
        return {name: value for name, value in parameters.items() if name not in SET_BY_US}

    now = setup.model_dump()
    differences = [f"`{d}`" for d in DECISIONS if plain(now[d]) != plain(original[d])]
    if setup.scip.preset != original["scip"]["preset"]:
        differences.append("`preset`")
    if steering(setup.scip.parameters) != steering(original["scip"]["parameters"]):
        differences.append("parameters")
    if setup.depth_limit != original.get("depth_limit"):
        differences.append("`depth_limit`")
    return differences
