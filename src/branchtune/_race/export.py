"""Writes a race's answers: as data, as a settings file, and as PySCIPOpt code."""

import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from branchtune._compare.tables import write_trials
from branchtune._experiment.plugin import as_plugin
from branchtune._experiment.verdict import RECOMMENDED
from branchtune._race.journal import read_history
from branchtune._race.judge import judge_race
from branchtune._race.plan import RacePlan
from branchtune._race.search.space import Space
from branchtune._race.space import setup_of
from branchtune._race.verdict import Answer, RaceVerdict, leading
from branchtune._race.wording import race_answer
from branchtune._rules.named_rules import EXCLUDE_A_RULE
from branchtune._rules.setup import Setup
from branchtune._scip.parameters import SET_BY_US, Value, as_settings, defaults
from branchtune._store.files import FORMAT_VERSION, write_json, write_text

_CODE_HEAD = "# The recommended changes to `model`. Your own parameters go after them."
_RULE_HEAD = """def add_branching_rule(model):
    import pyscipopt

    added = model.getParams().keys() - pyscipopt.Model().getParams().keys()
    if any(name.startswith({kinds}) for name in added):
        raise ValueError("the model has its own branching rule or adds variables; use tuned.set")
"""


def write_race(
    plan: RacePlan,
    events: Sequence[Path],
    trials: Path,
    manifest: Path,
    tuned: Path,
    settings: Path,
    code: Path,
) -> None:
    """Works out a tuning run's result from its workers' logs, and writes the trials, the manifest,
    tuned.json, tuned.set and tuned.py."""
    experiment, space, history = plan.experiment, plan.space, read_history(events)
    write_trials(plan, history, plan.held_out, trials, manifest)
    found = judge_race(plan.race, history)
    sizes = {name: record["variables"] for name, record in plan.records.items()}
    for answer in filter(None, (found, found["with_rule"])):
        checked = [sizes[model["instance"]] for model in answer["held_out"]["models"]]
        answer["held_out"]["variables"] = [min(checked), max(checked)] if checked else None
    own = plan.own_parameters
    is_recommended = found["verdict"] in RECOMMENDED
    recommended = _parameters(space, found) if is_recommended else {}
    verdict: RaceVerdict = {
        "format_version": FORMAT_VERSION,
        "experiment": experiment.name,
        "fingerprint": plan.fingerprint,
        "recommendation": "tuned" if is_recommended else "default",
        "parameters": recommended,
        "own_parameters": own,
        "settings_file": as_settings(own | recommended),
        "confidence": experiment.confidence,
        "build": getattr(experiment.instances, "build", None),
        "goal": experiment.goal,
        "time_limit": plan.time_limit,
        "variables": [min(sizes.values()), max(sizes.values())],
        "warnings": plan.contradictions(history.trials),
        **found,
    }
    best = leading(verdict)
    write_text(code, as_script(space, best))
    write_text(settings, verdict["settings_file"])
    write_json(tuned, {**verdict, **_for_attach(space, best, own), "answer": race_answer(verdict)})


def _change_names(answer: Answer) -> list[str]:
    return [change["change"] for change in answer["changes"]]


def _parameters(space: Space, answer: Answer) -> dict[str, Value]:
    """The SCIP parameters of a tuned setting that differ from SCIP's defaults."""
    parameters = space.parameters(_change_names(answer))
    return {name: value for name, value in parameters.items() if value != defaults()[name]}


def _rule_alone(space: Space, answer: Answer) -> Setup:
    """The set-up with an answer's branching rule, and none of its parameters."""
    rule = space.rule_in(_change_names(answer))
    return setup_of(space, [rule.name] if rule else [])


def _for_attach(space: Space, answer: Answer, own: Mapping[str, Value]) -> dict[str, Any]:
    """The keys of tuned.json that `attach` reads."""
    common = {name: value for name, value in own.items() if name not in SET_BY_US}
    parameters = _parameters(space, answer)
    setup = _rule_alone(space, answer).with_parameters(common | parameters).model_dump(mode="json")
    return {
        "setting": setup if answer["verdict"] in RECOMMENDED else None,
        "best_on_training": {"parameters": parameters, "setting": setup},
        "common_parameters": common,
    }


def as_script(space: Space, answer: Answer) -> str:
    """The text of tuned.py, which applies the recommended setting to an existing `model`."""
    blocks = [_CODE_HEAD]
    if answer["verdict"] in RECOMMENDED:
        if space.rule_in(_change_names(answer)):
            blocks.append(_rule_as_function(_rule_alone(space, answer)))
        blocks += [f"# {change['change']}\n{change['code']}" for change in answer["changes"]]
    return "\n\n".join(blocks) + "\n"


def _rule_as_function(setup: Setup) -> str:
    """The rule's code as one function, so that its names stay out of the user's script."""
    _, _, plugin = as_plugin(setup, {}, {}, Path()).split('"""', 2)
    head = _RULE_HEAD.format(kinds=tuple(f"{kind}/" for kind in EXCLUDE_A_RULE))
    return head + textwrap.indent(f"\n{plugin.strip()}\n\nattach(model)\n", "    ")
