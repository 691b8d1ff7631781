"""The instances that `evaluate` solves, however its caller names them."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

from pyscipopt import Model

from branchtune._evaluate.arguments import MAX_SOLVES, checked_samples
from branchtune._experiment.config import family_of, instances_of
from branchtune._experiment.survey import NONLINEAR, Checker, take_survey
from branchtune._models import Chvatal, Family, Files, ModelText, Name, Problem, Record
from branchtune._models.family import SCIP_AS_SHIPPED, OwnFamily
from branchtune._models.user_code import Drawn, GivenFunction, UserFunction
from branchtune._rules.setup import Setup
from branchtune._rules.spelling import Defaults
from branchtune._scip.check import Checked
from branchtune._scip.export import export
from branchtune._scip.parameters import Value

DEFAULT_SAMPLES = range(20)
_CHECKED: dict[str, Checked] = {}
"""What reading each file showed, by its hash, so that a training loop checks a model once."""


class Instance(NamedTuple):
    """One instance to evaluate on, with what is known of its optimum."""

    name: Name
    problem: Callable[[], Problem]
    known: Record = {}  # noqa: RUF012, as nothing changes it
    """What a .solu file says of it."""
    parameters: Mapping[str, Value] = {}
    """The parameters that the caller has set on the model."""


@dataclass
class Instances:
    """The instances of one call to `evaluate`, with the warnings about them."""

    instances: list[Instance] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    family: Family | None = None
    is_users: bool = False
    """Whether the user's code builds them."""
    nonlinear: list[Name] = field(default_factory=list)

    @property
    def defaults(self) -> Defaults:
        """The family's default cut, branching and node rules, or SCIP's if there is none."""
        return self.family.defaults if self.family else SCIP_AS_SHIPPED

    def check_fit(self, setup: Setup) -> None:
        """Raises if the set-up has a rule that some instance cannot take."""
        if self.nonlinear and setup.has_own_rules():
            raise ValueError(f"{self.nonlinear[0]}: {NONLINEAR}")
        rule = setup.needs_knapsacks()
        if rule and not isinstance(self.family, Chvatal):
            raise ValueError(f"{rule} needs one of the knapsack families")


def instances_for(given: Any, samples: Any, seeds: int) -> Instances:
    """The instances that `evaluate` solves, from its arguments `instances` (`given`) and `samples`.

    `seeds` is the number of seeds, for the limit on the number of solves.
    """
    positions = checked_samples(samples, seeds)
    chosen = _instances(given, positions)
    if not chosen.instances:
        raise ValueError(
            f"samples: {samples} has none of the instances" if samples else "has no instances"
        )
    if isinstance(samples, range) and len(chosen.instances) < len(samples):
        chosen.notes.append(f"Only {len(chosen.instances):,} of the instances in {samples} exist.")
    return chosen


def _instances(given: Any, positions: range | None) -> Instances:
    """The instances at some positions, of anything that `evaluate` takes."""
    if isinstance(given, Model):
        return _models([given], positions)
    if isinstance(given, Mapping):
        keys = dict(given)
    elif isinstance(given, str | os.PathLike):
        keys = instances_of(os.fspath(given))
    elif callable(given):
        keys = {"family": given}
    elif isinstance(given, Iterable):
        first, given = _peek(given)
        if not isinstance(first, str | os.PathLike):
            return _models(given, positions)
        keys = {"family": "files", "path": list(islice(given, MAX_SOLVES))}
    else:
        raise ValueError(f"should be given models, files or a family, not {given!r:.60}")
    if callable(keys.get("family")):
        return _drawn_by(keys.pop("family"), keys, positions or DEFAULT_SAMPLES)
    family = family_of(keys)
    return _files(family, positions) if isinstance(family, Files) else _drawn(family, positions)


def _at(items: Iterable[Any], positions: range | None) -> Iterator[tuple[int, Any]]:
    """The items at some positions. It takes no more of a generator than it has to."""
    if positions is None:
        return enumerate(items)
    return islice(enumerate(items), positions.start, positions[-1] + 1, positions.step)


def _peek(items: Iterable[Any]) -> tuple[Any, Iterator[Any]]:
    """The first item, or None, and an iterator over all items including the first."""
    rest = iter(items)
    first = list(islice(rest, 1))
    return (first[0] if first else None), chain(first, rest)


def _models(given: Iterable[Any], positions: range | None) -> Instances:
    """The instances at some positions of a list of `pyscipopt.Model`."""
    chosen = Instances()
    for position, model in _at(given, positions):
        if not isinstance(model, Model):
            raise ValueError(f"a list should hold only models or only paths, not {model!r:.60}")
        text, parameters = export(model, f"models[{position}]", keep_names=True)
        problem = partial(ModelText, f"model {position}", "cip", text.encode())
        chosen.instances.append(Instance(position, problem, parameters=parameters))
    return chosen


def _files(files: Files, positions: range | None) -> Instances:
    """Checks the model files at `positions`, and returns them as instances in their listed order.

    They are the ones that a command would take with the seed 0.
    """
    checker = Checker(_CHECKED, log=None, cores=None)
    samples = positions[-1] + 1 if positions else None
    survey = take_survey(files, 0, samples, checker, linear=False)
    drawn = {name for _, name in _at(survey.identities, positions)}
    chosen = Instances(notes=files.lacking(), family=files, is_users=bool(files.builder))
    chosen.notes += [f"Left out {cause}" for cause in survey.unreadable.values()]
    chosen.notes += [f"{a} is a copy of {b}, and counts once." for a, b in survey.copies.items()]

    def read(name: Name) -> Problem:
        return survey.as_stated(name, files.problem(name, {}))

    for name in filter(drawn.__contains__, files.models):
        sha256 = survey.identities[name]
        checked = survey.checked[sha256]
        if sha256 not in _CHECKED:
            chosen.notes += [f"{name}: {note}" for note in checked.notes]
        if not checked.linear:
            chosen.nonlinear.append(name)
        chosen.instances.append(Instance(name, partial(read, name), files.record(0, name)))
    _CHECKED.update(survey.checked)
    return chosen


def _drawn(family: Family, positions: range | None) -> Instances:
    """The instances at some positions of a generated family."""

    def draw(name: Name) -> Problem:
        return family.problem(name, family.record(0, name))

    fixed = list(family.identities(0, samples=0))  # which only a family without chance has
    names = [name for _, name in _at(fixed, positions)] if fixed else positions or DEFAULT_SAMPLES
    instances = [Instance(name, partial(draw, name)) for name in names]
    return Instances(instances, family=family, is_users=bool(family.builder))


def _drawn_by(make: Callable[..., Any], keys: dict[str, Any], positions: range) -> Instances:
    """The instances that the user's function `make` generates, with `keys` as its arguments.

    If it can be named as `file.py:function`, they are the ones that a command would draw.
    """
    address = UserFunction.find(make)
    family = address and OwnFamily.named(address, keys)

    def draw(position: int) -> Problem:
        seed = family.record(0, position)["draw"] if family else position
        return Drawn(GivenFunction(make), seed, keys)

    return Instances([Instance(n, partial(draw, n)) for n in positions], is_users=True)
