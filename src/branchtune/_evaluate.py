"""Solves instances under one rule, in the caller's process, and returns a data frame."""

import hashlib
import os
import pickle
import random
import time
import traceback
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pyscipopt import Model

from branchtune._common.errors import BranchtuneError
from branchtune._common.processes import Tell, run_in_children
from branchtune._common.section import as_user_error
from branchtune._experiment.config import family_of, instances_of
from branchtune._models import Files, ModelText, Name, Problem, Record
from branchtune._models.reading import parse
from branchtune._models.reading.unpack import read_text
from branchtune._models.solutions import contradictions
from branchtune._models.user_code import Drawn, GivenFunction
from branchtune._rules.recorder import Recorder
from branchtune._rules.scorekeeper import Scorekeeper
from branchtune._rules.setup import Setup, setup_of
from branchtune._rules.solve import Limits, solve
from branchtune._scip.check import open_model
from branchtune._scip.export import export_all
from branchtune._scip.parameters import SET_BY_US, Scip, Value, checked, read_settings

_CHECKED: dict[bytes, Any] = {}
"""What reading each text showed, so that a training loop checks a model once."""
Rows = list[dict[str, Any]]


def evaluate(
    instances: Any,
    *,
    cuts: Any = None,
    branching: Any = None,
    nodes: Any = None,
    parameters: Mapping[str, Value] | str | os.PathLike[str] | None = None,
    seeds: int | Iterable[int] = 1,
    samples: int | range | None = None,
    time_limit: float | None = None,
    node_limit: int | None = None,
    cores: int = 1,
    record: str | None = None,
    labels: Sequence[Any] = (),
    record_share: float = 1.0,
) -> Any:
    """Solves each instance with each seed, and returns a data frame with a row for each solve.

    Args:
        instances: A folder, a glob, a list of files or of `pyscipopt.Model`, a family's name or
            its keys as a dict, or a function that draws a model from a NumPy generator.
        cuts, branching, nodes: A function, a built-in score, a dict of weights, one of SCIP's
            plugins such as `"scip:pscost"`, or a result's folder. What is left out stays SCIP's.
        parameters: SCIP's parameters, as a dict or a settings file.
        seeds: Their number, or a list. Seed 0 is SCIP's own, and others also permute the model.
        samples: How many instances a family draws, or which. The default is 20, or all files.
        time_limit, node_limit: The limits of one solve.
        cores: With more than one, solves run in copies of this process.
        record: `"branching"`, `"cuts"` or `"nodes"`, to get the pair `(runs, decisions)`.
        labels: Further scores to record for each candidate, such as `["product"]`.
        record_share: The share of decisions to record.

    Example:
        >>> runs = branchtune.evaluate("models", branching="scip:pscost", seeds=3)
    """
    functions: dict[str, GivenFunction] = {}
    rules = {"cuts": cuts, "branching": branching, "nodes": nodes}
    with as_user_error("evaluate"):
        setup = setup_of(
            {d: _named(rule, functions) for d, rule in rules.items() if rule is not None}
        )
        given = (
            read_settings(Path(parameters))
            if isinstance(parameters, str | os.PathLike)
            else parameters
        )
        own = {name: checked(name, value, SET_BY_US) for name, value in (given or {}).items()}
        names = [_named(label, functions) for label in labels]
        Recorder.check(setup, record, names, record_share)
        if cores < 1 or not (seeds := [*(range(seeds) if isinstance(seeds, int) else seeds)]):
            raise ValueError("needs at least one core and one seed")
        problems, known, shared = _problems(instances, samples)
    scip = Scip.model_construct(preset="default", parameters=shared | own | setup.scip.parameters)
    setup = setup.model_copy(update={"scip": scip})
    limits = Limits(node_limit or int(own.get("limits/totalnodes", -1)), time_limit)

    def run(name: Name, seed: int) -> tuple[dict[str, Any], Rows]:
        keeper = Scorekeeper(None, functions)
        recorder = Recorder(setup.setting(), keeper, record, names, record_share)
        row = _solve(problems[name], setup, recorder, keeper, limits, seed)
        case = {"instance": name, "seed": seed}
        return case | row | known.get(name, {}), [case | each for each in recorder.rows]

    cases = [partial(run, *case) for case in product(problems, seeds)]
    solved = [case() for case in cases] if cores == 1 else _in_children(cases, cores)
    runs = pd.DataFrame([row for row, _ in solved])
    answers = (
        (row["instance"], row["status"], row["objective"], row["bound"]) for row, _ in solved
    )
    for line in contradictions({row["instance"]: row for row, _ in solved}, answers):
        warnings.warn(line, stacklevel=2)
    runs = runs.drop(columns="maximize")
    return (runs, pd.DataFrame([row for _, rows in solved for row in rows])) if record else runs


def _named(rule: Any, functions: dict[str, GivenFunction]) -> Any:
    """The rule with a name in place of each function, under which `functions` then has it."""
    if isinstance(rule, Mapping):
        return {_named(score, functions): weight for score, weight in rule.items()}
    if not callable(rule):
        return os.fspath(getattr(rule, "folder", rule))
    label = str(function := GivenFunction(rule))
    name = f"{len(functions)}.py:{label if label.isidentifier() else f'score{len(functions)}'}"
    functions[name] = function
    return name


def _problems(
    given: Any, samples: int | range | None
) -> tuple[dict[Name, Problem], dict[Name, Record], dict[str, Value]]:
    """The problems by name, their known optima, and the parameters that were set on models."""
    chosen = range(samples) if isinstance(samples, int) else samples
    given = [given] if isinstance(given, Model) else given
    if isinstance(given, Iterable) and not isinstance(given, str | Mapping):
        problems, parameters = _listed(
            [each for n, each in enumerate(given) if chosen is None or n in chosen]
        )
        return problems, {}, parameters
    if isinstance(given, Mapping):
        keys = given
    else:
        keys = {"family": given} if callable(given) else instances_of(os.fspath(given))
    if callable(make := keys.get("family")):
        more = {key: value for key, value in keys.items() if key != "family"}
        return {n: Drawn(GivenFunction(make), n, more) for n in chosen or range(20)}, {}, {}
    if isinstance(family := family_of(dict(keys)), Files):
        names = [name for n, name in enumerate(family.models) if chosen is None or n in chosen]
        for line in family.lacking():
            warnings.warn(line, stacklevel=3)
        problems = {name: _checked(family.problem(name, {})) for name in names}
        return problems, {name: family.record(0, name) for name in names}, {}
    names = [n for n in family.identities(0, max(chosen or [19]) + 1) if not chosen or n in chosen]
    return {name: family.problem(name, family.record(0, name)) for name in names}, {}, {}


def _listed(given: list[Any]) -> tuple[dict[Name, Problem], dict[str, Value]]:
    """The problems of a list of files or of models, and the parameters that were set on those."""
    if given and all(isinstance(each, Model) for each in given):
        texts, parameters = export_all(given, keep_names=True)
        return {
            n: ModelText(f"model {n}", "cip", t.encode()) for n, t in enumerate(texts)
        }, parameters
    return {os.fspath(path): _checked(read_text(Path(path).expanduser())) for path in given}, {}


def _checked(problem: Problem) -> Problem:
    """The problem, with our own reading of its text where SCIP's would be wrong."""
    if not isinstance(problem, ModelText):
        return problem
    if (key := hashlib.sha256(problem.text).digest()) not in _CHECKED:
        _CHECKED[key] = open_model(problem)[1]
        for note in _CHECKED[key].notes:
            warnings.warn(f"{problem.name}: {note}", stacklevel=5)
    return problem if _CHECKED[key].as_is else replace(problem, statement=parse(problem))


def _solve(
    problem: Problem,
    setup: Setup,
    recorder: Recorder,
    keeper: Scorekeeper,
    limits: Limits,
    seed: int,
) -> dict[str, Any]:
    found: dict[str, Any] = {}

    def prepare(model: Model) -> None:
        # Python hears Ctrl-C only in a callback, so without any SCIP has to listen.
        model.setParam("misc/catchctrlc", not setup.has_own_rules())
        recorder.watch(model)
        found.update(maximize=model.getObjectiveSense() == "maximize", began=time.process_time())

    keeper.is_timed = True
    outcome = solve(problem, setup, recorder, limits, seed, prepare, keeper)
    seconds = time.process_time() - found.pop("began") - recorder.seconds
    row = outcome._asdict() | {"reproducible": outcome.status != "time_limit"}
    return row | {"seconds": seconds, "rule_seconds": keeper.seconds, **found}


def _in_children(cases: Sequence[Callable[[], Any]], cores: int) -> list[Any]:
    """Each case's result. An exception comes back with its traceback as a note."""

    def work(case: Callable[[], Any], tell: Tell) -> None:
        random.seed()  # or each copy would draw the same numbers
        np.random.seed()
        try:
            tell(case())
        except Exception as error:
            text = traceback.format_exc()
            try:
                error.add_note(text)
                tell(pickle.loads(pickle.dumps(error)))
            except Exception:  # a class that pickle cannot find
                tell(RuntimeError(text))

    results: dict[int, Any] = {}
    with closing(run_in_children((partial(work, case) for case in cases), cores)) as endings:
        for position, ending in endings:
            if ending.mishap or not ending.news:
                raise BranchtuneError(f"a solve failed: {ending.mishap or 'it crashed'}")
            if isinstance(result := ending.news[0], Exception):
                raise result
            results[position] = result
    return [results[position] for position in sorted(results)]
