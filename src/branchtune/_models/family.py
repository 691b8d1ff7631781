"""What a solve starts from, and what a family of such problems provides."""

import json
import math
import zlib
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
from pydantic import ConfigDict, field_validator

from branchtune._common.section import Section
from branchtune._models.reading import ModelText
from branchtune._models.user_code import Built, Drawn, UserFunction


class Row(NamedTuple):
    """The constraint `low <= sum(coefficients * x[columns]) <= high`."""

    columns: Sequence[int]
    coefficients: Sequence[float]
    low: float = -math.inf
    high: float = math.inf


@dataclass(frozen=True)
class Program:
    """Maximise `objective . x` over binary `x`, subject to the rows."""

    objective: Sequence[float]
    rows: Sequence[Row]


@dataclass(frozen=True)
class Knapsacks:
    """A multiple knapsack problem, heaviest item first. Item `i` in knapsack `k` is variable
    `k * items + i`."""

    weights: Sequence[int]
    profits: Sequence[float]
    capacities: Sequence[int]

    def program(self) -> Program:
        """The integer program, with a variable for each knapsack and item."""
        items, knapsacks = len(self.weights), len(self.capacities)
        fits = [
            Row(range(k * items, (k + 1) * items), self.weights, high=capacity)
            for k, capacity in enumerate(self.capacities)
        ]
        packed_once = [
            Row(range(item, items * knapsacks, items), [1] * knapsacks, high=1)
            for item in range(items)
        ]
        return Program([*self.profits] * knapsacks, fits + packed_once)

    def extended_covers(self) -> list[tuple[int, int, int]]:
        """The extended cover inequalities of all knapsacks, as `(knapsack, length, most)`: at most
        `most` of the `length` heaviest items fit into that knapsack."""
        return [
            (knapsack, *cover)
            for knapsack, capacity in enumerate(self.capacities)
            for cover in extended_covers(self.weights, capacity)
        ]

    def greedy(self) -> list[int]:
        """The variables that are 1 in the greedy solution, which puts each item, by falling profit
        per weight, into the first knapsack with room."""
        items, room, packed = len(self.weights), list(self.capacities), []
        for item in sorted(range(items), key=lambda i: -self.profits[i] / self.weights[i]):
            for k, space in enumerate(room):
                if space >= self.weights[item]:
                    room[k] -= self.weights[item]
                    packed.append(k * items + item)
                    break
        return packed


def extended_covers(weights: Sequence[float], capacity: float) -> list[tuple[int, int]]:
    """The extended cover inequalities of a knapsack, as pairs `(length, most)`: at most `most` of
    the `length` heaviest items fit.

    Each comes from a minimal cover of consecutive items that ends the prefix. Of covers that end on
    the same item the shortest gives the strongest cut, but all are the paper's.
    """
    totals = np.cumsum([0, *weights])
    ends = np.searchsorted(totals, totals + capacity, "right").tolist()
    return sorted((end, end - start - 1) for start, end in enumerate(ends) if end <= len(weights))


Problem = Program | Knapsacks | ModelText | Built | Drawn


Name = int | str
Record = dict[str, Any]
"""A row of instances.parquet, without its `instance` column."""

SCIP_AS_SHIPPED: dict[str, dict[str, Any]] = {
    "cuts": {"candidates": "scip"},
    "branching": {"candidates": "variables"},
    "nodes": {"score": "scip"},
    "scip": {"preset": "default"},
}


class Family(Section):
    """The `instances` section of an experiment. The fields of a subclass are its config keys."""

    family: str

    defaults: ClassVar[dict[str, dict[str, Any]]] = {
        "cuts": {"candidates": "none"},
        "branching": {"candidates": "variables", "score": "most_fractional"},
        "nodes": {"score": "best_bound"},
        "scip": {"preset": "bare"},
    }

    @property
    def builder(self) -> UserFunction | None:
        """The user's function, if one makes the instances."""
        return None

    @cached_property
    def code(self) -> str:
        """A hash of the user's code that builds the instances, or nothing."""
        return self.builder.digest() if self.builder else ""

    @property
    def distribution(self) -> str:
        """The family's parameters as text, which goes into the random seed of each instance."""
        return self.model_dump_json()

    def identities(self, seed: int, samples: int | None) -> dict[Name, str]:
        """Maps each instance to a text that changes whenever the instance does. The order has
        nothing to do with difficulty, so that every second instance is a fair held-out set."""
        family = self.distribution + self.code
        return {index: f"{family} {seed} {index}" for index in range(samples or 0)}

    @abstractmethod
    def record(self, seed: int, name: Name) -> Record:
        """Draws or looks up the data that defines one instance, as a row of instances.parquet."""

    @abstractmethod
    def problem(self, name: Name, record: Record) -> Problem:
        """Builds the problem to solve from an instance's row of instances.parquet."""

    def load(self, name: Name, record: Record) -> Problem:
        """Builds the problem of a row of instances.parquet, and raises if its file has changed
        since."""
        return self.problem(name, record)

    def random(self, seed: int, name: Name) -> np.random.RandomState:
        """An instance's own random stream. NumPy keeps `RandomState` the same in every release."""
        distribution = zlib.crc32(self.distribution.encode())
        return np.random.RandomState(np.random.PCG64([seed, distribution, int(name)]))

    def title(self) -> str:
        """The family in words, for a figure."""
        return self.family


class OwnFamily(Family):
    """A user's family: `{family: mine.py:make, items: 25}` calls `make(rng, items=25)`."""

    model_config = ConfigDict(extra="allow")
    defaults: ClassVar[dict[str, dict[str, Any]]] = SCIP_AS_SHIPPED

    _drawn_as: str = ""

    @classmethod
    def named(cls, function: UserFunction, keys: dict[str, Any]) -> "OwnFamily | None":
        """The family whose instances a user's function draws with the keyword arguments `keys`, or
        None if JSON cannot hold them."""
        try:
            json.dumps(keys)
        except TypeError:
            return None
        return cls.model_validate({"family": str(function), **keys})

    @property
    def distribution(self) -> str:
        """The family's parameters as text, which goes into the random seed of each instance, with
        the name of the user's file but not its folder."""
        name = self._drawn_as or Path(self.family).name
        return self.model_copy(update={"family": name}).model_dump_json()

    def drawn_as(self, name: str) -> "OwnFamily":
        """A copy of the family that seeds its instances as if its function's address were
        `name`."""
        copy = self.model_copy()
        copy._drawn_as = name
        return copy

    @field_validator("family")
    @classmethod
    def _names_a_function(cls, text: str) -> str:
        return str(UserFunction.parse(text))

    @property
    def builder(self) -> UserFunction:
        """The user's function that draws an instance."""
        return UserFunction.parse(self.family)

    def record(self, seed: int, name: Name) -> Record:
        """The seed from which the user's function draws one instance."""
        return {"draw": int(self.random(seed, name).randint(2**63))}

    def title(self) -> str:
        """The family in words, for a figure."""
        return f"Instances from {self.family}"

    def problem(self, name: Name, record: Record) -> Drawn:
        """One instance, which the user's function builds when it is solved."""
        return Drawn(self.builder, record["draw"], self.model_extra or {})
