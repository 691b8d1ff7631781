"""The instances that `evaluate` solves, however its caller names them."""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from pyscipopt import Model

from branchtune._evaluate.arguments import checked_samples
from branchtune._experiment.config import family_of, instances_of
from branchtune._models import Chvatal, Family, Files, ModelText, Name, Problem, Record
from branchtune._models.family import SCIP_AS_SHIPPED, OwnFamily
from branchtune._models.reading import parse, read_text
from branchtune._models.user_code import Drawn, GivenFunction, UserFunction
from branchtune._rules.setup import Setup
from branchtune._rules.spelling import Defaults
from branchtune._scip.check import Checked, open_model
from branchtune._scip.export import export
from branchtune._scip.parameters import Value

DEFAULT_SAMPLES = range(20)
_CHECKED: dict[bytes, Checked] = {}
"""What reading each text showed, so that a training loop checks a model once."""


class Instance(NamedTuple):
    name: Name
    problem: Callable[[], Problem]
    known: Record = {}  # noqa: RUF012, as nothing changes it
    """What a .solu file says of it."""
    parameters: Mapping[str, Value] = {}
    """The parameters that the caller has set on the model."""


@dataclass
class Instances:
    instances: list[Instance] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    family: Family | None = None
    is_users: bool = False
    """Whether the user's code builds them."""

    @property
    def defaults(self) -> Defaults:
        return self.family.defaults if self.family else SCIP_AS_SHIPPED

    def check_fit(self, setup: Setup) -> None:
        rule = setup.needs_knapsacks()
        if rule and not isinstance(self.family, Chvatal):
            raise ValueError(f"{rule} needs one of the knapsack families")

    def add_text(self, name: Name, problem: Problem, known: Record) -> None:
        """Adds a model, with our own reading of its text where SCIP's would be wrong."""
        if isinstance(problem, ModelText):
            key = hashlib.sha256(problem.text).digest()
            if key not in _CHECKED:
                _CHECKED[key] = open_model(problem)[1]
                self.notes += [f"{problem.name}: {note}" for note in _CHECKED[key].notes]
            if not _CHECKED[key].as_is:
                problem = replace(problem, statement=parse(problem))
        self.instances.append(Instance(name, lambda: problem, known))


def instances_for(given: Any, samples: Any, seeds: int) -> Instances:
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
    if isinstance(given, Model):
        return _listed([given], positions)
    if isinstance(given, Mapping):
        keys = dict(given)
    elif isinstance(given, str | os.PathLike):
        keys = instances_of(os.fspath(given))
    elif callable(given):
        keys = {"family": given}
    elif isinstance(given, Iterable):
        return _listed(given, positions)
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


def _listed(given: Iterable[Any], positions: range | None) -> Instances:
    chosen = Instances()
    for position, item in _at(given, positions):
        if isinstance(item, Model):
            text, parameters = export(item, f"models[{position}]", keep_names=True)
            problem = partial(ModelText, f"model {position}", "cip", text.encode())
            chosen.instances.append(Instance(position, problem, parameters=parameters))
        else:
            chosen.add_text(os.fspath(item), read_text(Path(item).expanduser()), {})
    return chosen


def _files(files: Files, positions: range | None) -> Instances:
    chosen = Instances(notes=files.lacking(), family=files, is_users=bool(files.builder))
    for _, name in _at(files.models, positions):
        chosen.add_text(name, files.problem(name, {}), files.record(0, name))
    return chosen


def _drawn(family: Family, positions: range | None) -> Instances:
    def draw(name: Name) -> Problem:
        return family.problem(name, family.record(0, name))

    fixed = list(family.identities(0, samples=0))  # which only a family without chance has
    names = [name for _, name in _at(fixed, positions)] if fixed else positions or DEFAULT_SAMPLES
    instances = [Instance(name, partial(draw, name)) for name in names]
    return Instances(instances, family=family, is_users=bool(family.builder))


def _drawn_by(make: Callable[..., Any], keys: dict[str, Any], positions: range) -> Instances:
    """A function's draws, which are those of its address if it has one."""
    address = UserFunction.find(make)
    family = address and OwnFamily.named(address, keys)

    def draw(position: int) -> Problem:
        seed = family.record(0, position)["draw"] if family else position
        return Drawn(GivenFunction(make), seed, keys)

    return Instances([Instance(n, partial(draw, n)) for n in positions], is_users=True)
