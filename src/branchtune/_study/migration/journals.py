"""Takes over the journals of races, comparisons and learners."""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from branchtune._common.errors import BranchtuneError
from branchtune._compare.contender import Contender
from branchtune._compare.plan import Comparison, ComparisonPlan, TimedPlan
from branchtune._experiment.folder import Resolved, manifest_in
from branchtune._experiment.plan import Plan
from branchtune._learn.config import setup_of
from branchtune._learn.plan import LearningPlan
from branchtune._learn.search import UNFINISHED
from branchtune._models import Files
from branchtune._race.config import RaceExperiment
from branchtune._race.plan import RacePlan
from branchtune._rules.outcome import Outcome
from branchtune._rules.setup import Setup
from branchtune._scip.run import finite
from branchtune._sharing import Chooser
from branchtune._store.files import Log, read_versioned
from branchtune._store.keys import digest
from branchtune._store.kinds import kind_of_config
from branchtune._store.migration import read_config
from branchtune._study.migration import faults

_FIELDS = (
    *("status", "seconds", "cpu_seconds", "nodes", "lp_iterations", "objective", "bound", "sense"),
    *("verified", "gap", "integral", "profile", "course", "build_seconds", "root_gap"),
    "strong_branches",
)
"""A trial's result was a list of these."""
_RENAMED_CHANGES = {
    "tree cuts: more": "tree cuts: no Gomory or aggregation",
    "heuristics: root only": "heuristics: at their first depth",
}
"""The names that releases up to 2a2af95 gave two changes of a race, with today's for them."""
_PLUGIN_PRIORITIES = {
    "cuts": "cutselection/{}/priority",
    "branching": "branching/{}/priority",
    "nodes": "nodeselection/{}/stdpriority",
}


def take_over_race(plan: RacePlan, old: Path) -> list[str]:
    """Converts the old journals of every race in a folder, and returns why any were dropped.

    All are converted, as a new race builds on the earlier ones.
    """
    if not old.exists():
        return []
    reasons = []
    *parts, keys = plan.key_parts()
    obeyed = old / digest(*parts, keys | {"obeyed": True})
    ignored = faults.were_ignored(plan.experiment.scip.parameters)
    if ignored and (old / plan.key).exists():
        shutil.rmtree(old / plan.key)
        reasons.append(f"this release obeys {', '.join(ignored)}")
    if obeyed.exists():
        obeyed.rename(old / plan.key)
        races = {
            plan.key if k == obeyed.name else k: race for k, race in plan.earlier.races.items()
        }
        plan.earlier.model_copy(update={"races": races}).write(plan.folder / ".plan.json")
    if (old / plan.key).exists() and (reason := _unseen_input(plan, [setup_of({})])):
        shutil.rmtree(old / plan.key)
        reasons.append(reason)
    for journal in old.iterdir():
        _move(journal, plan.folder / "journals" / journal.name, _events(journal))
    return reasons


def with_its_race(plan: Plan, old: Path) -> Resolved:
    """The record of a folder's last run, completed if it is of a race by release ae85b52.

    That release noted neither its split of the models in the plan, nor its winner in the journal,
    so this also adds the winner to the journal in `old`. Its check tested all of its pairs at once.
    """
    last = plan.earlier
    if (
        kind_of_config(last.experiment) != "race"
        or not last.reader
        or last.races
        or last.solving_key
    ):
        return last
    config = read_config({"format_version": 1, "config": last.experiment})
    race = RacePlan(RaceExperiment.model_validate(config), plan.results, last)
    with suppress(BranchtuneError, KeyError):
        tuned = read_versioned(plan.folder / "tuned.json")
        if manifest_in(plan.folder)["config"] == last.experiment:  # it came to an end
            finalist = {
                "event": "Finalist",
                "worker": 0,
                "setting": [change["change"] for change in tuned["changes"]],
                "budget": tuned["budget"]["seconds"],
                "pairs": 10**9,
                "pair_seconds": 0,
            }
            Log(old / race.key).add(0, finalist)
    return last.model_copy(update={"races": {k: asdict(start) for k, start in race.splits.items()}})


def take_over_comparison(plan: ComparisonPlan, old: Path) -> list[str]:
    """Converts a comparison's journal, and returns why any solves were dropped."""
    return _take_over_blocks(plan.comparison, old / _key(plan, plan.experiment.compare))


def take_over_learning(plan: LearningPlan, old: Path) -> list[str]:
    """Converts a learner's search and its check, and returns why any solves were dropped."""
    baselines = plan.comparison_for({}).contenders[:2]
    key, reasons = _key(plan, baselines), []
    search = old / f"{key}-search"
    if search.exists():
        learn = plan.experiment.learn
        every_score = setup_of({d: dict.fromkeys(names, 1) for d, names in learn.items()})
        reason = _fault(plan, [every_score]) or _unseen_input(plan, [every_score])
        if plan.experiment.goal != "time":
            reason = "the search now obeys the goal"
        costs = [] if reason else list(_costs(search))
        if any(entry["cost"] >= UNFINISHED for entry in costs):
            reason = "each rule of the search now has the whole time limit"
        _move(search, plan.search_log().folder, (e for e in costs if e["cost"] < UNFINISHED))
        reasons += [reason] if reason else []
    if (plan.folder / "learnt.json").exists():
        weights = plan.read_learnt()["weights"]
        reasons += _take_over_blocks(plan.comparison_for(weights), old / f"{key}-{digest(weights)}")
    return list(dict.fromkeys(reasons))


def _take_over_blocks(comparison: Comparison, journal: Path) -> list[str]:
    """Converts one comparison's old journal, or drops it as invalid and returns the reason."""
    if not journal.exists():
        return []
    plan, setups = comparison.plan, [contender.setup for contender in comparison.contenders]
    reason = _fault(plan, setups) or _unseen_input(plan, setups)
    other_folders = plan.experiment.other_families().values()
    if any(isinstance(family, Files) and family.starts for family in other_folders):
        reason = "every folder now gets the start solutions"
    trials = [] if reason else [_with_decisions(event, setups) for event in _events(journal)]
    _move(journal, comparison.journal_folder, iter(trials))
    return [reason] if reason else []


def _fault(plan: TimedPlan, setups: list[Setup]) -> str | None:
    """Why the old solves of these set-ups are wrong, if they are."""
    for setup in setups:
        reason = faults.of_a_setup(plan.experiment.with_common_parameters(setup))
        name = next(iter(plan.identities))
        reason = reason or faults.of_a_model(plan, name, setup, not setup.branching.is_scips)
        if reason:
            return reason
    return None


def _unseen_input(plan: TimedPlan, setups: list[Setup]) -> str | None:
    """Why the old solves may have depended on a file that was not recorded, if they may."""
    whole = map(plan.experiment.with_common_parameters, setups)
    return faults.of_the_code(plan, [(setup, Chooser(setup.setting())) for setup in whole])


def _with_decisions(trial: dict[str, Any], setups: list[Setup]) -> dict[str, Any]:
    """An old trial, with `branching_decisions` set to 0 if our rule ran and never had to branch."""
    setup, result = setups[int(trial["setting"][0])], trial["result"]
    if result.get("nodes") in (0, 1) and not setup.branching.is_scips:
        result["branching_decisions"] = 0
    return trial


def _move(old: Path, new: Path, entries: Iterator[dict[str, Any]]) -> None:
    """Writes entries to a new log, and deletes the old one."""
    shutil.rmtree(new, ignore_errors=True)  # what an upgrade that was killed has left
    log = Log(new)
    for entry in entries:
        log.add(0, entry)
    shutil.rmtree(old)


def _events(journal: Path) -> Iterator[dict[str, Any]]:
    """Yields an old journal's entries in today's format, without the workers' claims.

    Of release ae85b52's entries, which name no kind of event, only trials are kept.
    """
    for entry in Log(journal).new_entries():
        if not entry.pop("names", None) and "setting" in entry:
            entry["setting"] = [_RENAMED_CHANGES.get(name, name) for name in entry["setting"]]
        kind = entry.get("event", "Trial" if "result" in entry else "Claim")
        if kind == "Trial":
            entry["result"] = _outcome(entry["result"]).as_json()
        if kind != "Claim":
            yield entry | {"event": "FailedLooks" if kind == "Account" else kind}


def _outcome(values: list[Any]) -> Outcome:
    """A trial's result, from the list that version 1 stored."""
    fields = dict(zip(_FIELDS, values, strict=False))
    root_gap = fields.pop("root_gap", None)
    outcome = Outcome.from_json(fields)
    return outcome._replace(
        bound=None if outcome.bound is None else finite(outcome.bound),
        verified=outcome.verified or outcome.objective is None,
        root_bound=_root_bound(outcome, root_gap),
    )


def _root_bound(outcome: Outcome, gap: float | None) -> float | None:
    """Recovers the root's dual bound from the stored root `gap`, or None where that is ambiguous.

    A gap of 0 may have been the final one.
    """
    if gap is None or outcome.objective is None or gap >= 1 or (gap == 0 and outcome.nodes != 1):
        return None
    is_nearer_to_zero = outcome.sense * outcome.objective > 0
    return outcome.objective * (1 - gap) if is_nearer_to_zero else outcome.objective / (1 - gap)


def _costs(search: Path) -> Iterator[dict[str, Any]]:
    """Yields an entry for each solve in an old search's log."""
    for entry in Log(search).new_entries():
        for position, (cost, seconds, spreads) in entry.get("costs", []):
            place = {"heat": entry["heat"], "position": position}
            yield place | {"cost": cost, "seconds": seconds, "spreads": spreads}


def _key(plan: TimedPlan, contenders: list[Contender]) -> str:
    """The key under which version 1 stored a comparison of these contenders."""
    experiment, common = plan.experiment, plan.experiment.scip.parameters
    keys = experiment.model_dump(include={"scip", "seed", "time_limit", "goal"})
    keys["compare"] = [_contender(contender) for contender in contenders]
    named = [contender["parameters"] for contender in keys["compare"]]
    if any(faults.were_ignored(each | common) or common.keys() & each for each in named):
        keys["obeyed"] = True
    if experiment.scores():
        keys["code"] = experiment.code
    models = [list(each.identities.items()) for each in (plan, *plan.others.values())]
    return digest(plan.solver, models, keys, plan.code.dependencies)


def _contender(contender: Contender) -> dict[str, Any]:
    """A contender as version 1 spelt it, in which one of SCIP's plugins was a parameter."""
    setup = contender.setup.model_dump()
    keys = {**setup["scip"], "name": contender.name, "folder": contender.folder}
    setup["scip"] = {"preset": "default", "parameters": {}}
    rules = contender.setup.rules
    for decision, rule in rules.items():
        setup[decision].pop("origin", None)
        if rule.plugin:
            setup[decision]["score"] = {"scip": 1.0}
            setup["scip"]["parameters"][_PLUGIN_PRIORITIES[decision].format(rule.plugin)] = 10**6
    has_rules = any("scip" not in rule.score or rule.origin for rule in rules.values())
    return keys | {"setup": setup} if has_rules or contender.setup.has_own_rules() else keys
