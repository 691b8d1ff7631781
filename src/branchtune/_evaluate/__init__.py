"""Solves instances under one set-up, in the caller's process, and returns a data frame."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import pandas as pd

from branchtune._common.section import as_user_error
from branchtune._evaluate.arguments import checked_cores, checked_limits, checked_seeds
from branchtune._evaluate.instances import instances_for
from branchtune._evaluate.solving import NO_OPTIMUM, Case, Details, solve_all
from branchtune._evaluate.training import Recording
from branchtune._models import Name
from branchtune._models.solutions import best_known, contradictions
from branchtune._models.workspace import load_afresh
from branchtune._rules import notices
from branchtune._rules.outcome import COUNTED_IN, WRONG, Outcome, measures
from branchtune._rules.setup import Setup
from branchtune._rules.solve import Limits
from branchtune._rules.spelling import parse_setup, setup_warnings
from branchtune._scip.parameters import Value

_TIMES = ("seconds", "rule_seconds", "wall_seconds", "waiting_seconds")


def evaluate(
    instances: Any,
    *,
    cuts: Any = None,
    branching: Any = None,
    nodes: Any = None,
    preset: str | None = None,
    parameters: Mapping[str, Value] | str | os.PathLike[str] | None = None,
    setup: Any = None,
    seeds: int | Iterable[int] = 1,
    samples: int | range | None = None,
    time_limit: float | str | None = None,
    node_limit: int | None = None,
    cores: int = 1,
    record: str | None = None,
    labels: Sequence[Any] = (),
    observe: Callable[..., Any] | None = None,
    record_share: float = 1.0,
) -> Any:
    """Solves each instance with each seed, and returns a data frame with a row for each solve.

    Args:
        instances: A folder, a glob, files or `pyscipopt.Model`s, a family's name or its keys as a
            dict, or a function that draws a model from a NumPy generator.
        cuts, branching, nodes: A rule, as in a config. What is left out stays SCIP's.
        preset: `"default"` or `"bare"`.
        parameters: SCIP's parameters, as a dict or a settings file.
        setup: A result, for the whole of its best set-up, which the five keys above change. Or a
            function of the model that returns some of those keys, for each instance.
        seeds: Their number, or a list. Seed 0 is SCIP's own, and others also permute the model.
        samples: How many instances to use, or which. The default is 20 of a family, or all files.
        time_limit, node_limit: The limits of one solve. The time is its CPU time.
        cores: With more than one, solves run in copies of this process.
        record: `"branching"`, `"cuts"` or `"nodes"`, to get the pair `(runs, decisions)`.
        labels: Further scores to record for each candidate, such as `["product"]`.
        observe: A function of the model and the candidates. A third table has what it returns.
        record_share: The share of decisions to record.

    Example:
        >>> runs = branchtune.evaluate("models", branching="scip:pscost", seeds=3)
    """
    keys = {"cuts": cuts, "branching": branching, "nodes": nodes, "setup": setup}
    load_afresh()  # so that a function in a file sees that file and its data as they are now
    with as_user_error("evaluate"):
        limits = checked_limits(node_limit, time_limit)
        seeds, cores = checked_seeds(seeds), checked_cores(cores)
        chosen = instances_for(instances, samples, len(seeds))
        parsed = parse_setup(keys | {"preset": preset, "parameters": parameters}, chosen.defaults)
        chosen.check_fit(parsed)
        recording = Recording.parse(parsed, record, labels, observe, record_share)
    _warn([*chosen.notes, *setup_warnings(parsed)])

    cases = list(product(chosen.instances, seeds))
    solved = solve_all(chosen, cases, parsed, limits, recording, cores)
    outcomes = _checked_against_each_other(cases, [each.outcome for each in solved])
    details = [each.details for each in solved if each.details]
    _warn(_warnings(parsed, cases, outcomes, details))
    runs = _table(cases, outcomes, limits)
    if not recording:
        return runs
    return runs, *recording.joined([each.tables for each in details if each.tables])


def _best_objectives(cases: list[Case], outcomes: list[Outcome]) -> dict[Name, float]:
    """The value of each instance's best verified solution."""
    best: dict[Name, float] = {}
    for (instance, _), outcome in zip(cases, outcomes, strict=True):
        if outcome.verified and outcome.objective is not None:
            better = min if outcome.sense > 0 else max
            earlier = best.get(instance.name, outcome.objective)
            best[instance.name] = better(earlier, outcome.objective)
    return best


def _checked_against_each_other(cases: list[Case], outcomes: list[Outcome]) -> list[Outcome]:
    """The outcomes, with the status `wrong` where another seed's solution beats the bound."""
    best, checked = _best_objectives(cases, outcomes), []
    for (instance, _), outcome in zip(cases, outcomes, strict=True):
        is_wrong = outcome.is_refuted_by(best.get(instance.name))
        checked.append(outcome._replace(status=WRONG) if is_wrong else outcome)
    return checked


def _table(cases: list[Case], outcomes: list[Outcome], limits: Limits) -> pd.DataFrame:
    """The data frame with a row for each instance and seed."""
    rows, found = [], _best_objectives(cases, outcomes)
    for (instance, seed), outcome in zip(cases, outcomes, strict=True):
        row = {"instance": instance.name, "seed": seed, **measures(outcome)}
        row |= {name: getattr(outcome, name) for name in _TIMES}
        best = best_known(instance.known, found.get(instance.name), outcome.sense)
        row["primal_integral"] = outcome.primal_integral(best, limits.seconds)
        rows.append(row | instance.known)
    return pd.DataFrame(rows).astype(dict.fromkeys(COUNTED_IN.values(), "Int64"))


def _warnings(
    setup: Setup, cases: list[Case], outcomes: list[Outcome], details: list[Details]
) -> list[str]:
    """The sentences on idle rules, waiting, tied scores and contradicted optima."""
    records, answers = {}, []
    for (instance, _), outcome in zip(cases, outcomes, strict=True):
        objective = {"maximize": outcome.sense < 0, "objective_constant": outcome.constant}
        records[instance.name] = instance.known | objective
        answers.append((instance.name, outcome.status, outcome.objective, outcome.bound))
    seen = set[str]().union(*(each.seen for each in details))
    ties = [
        f"{function} tied at every decision, so the order of the candidates decided. Scores are "
        "compared to nine decimal places."
        for name, function in setup.functions().items()
        if f"asked {name}" in seen and f"varied {name}" not in seen
    ]
    if NO_OPTIMUM in seen:
        ties.append("`holds_optimum` is missing where no optimal solution was found in time.")
    return [
        *notices.on_decisions(notices.tally(outcomes)),
        *notices.on_waiting(outcomes),
        *ties,
        *contradictions(records, answers),
    ]


def _warn(lines: list[str]) -> None:
    for line in lines:
        warnings.warn(line, stacklevel=3)
