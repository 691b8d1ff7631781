"""What a family of instances has to provide."""

import zlib
from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from branchtune._common.section import Section
from branchtune._models.problem import Problem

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
    def code(self) -> str:
        """A hash of the user's code, if that makes the instances."""
        return ""

    def identities(self, seed: int, samples: int | None) -> dict[Name, str]:
        """For each instance, a text that changes whenever the instance does. The order has nothing
        to do with difficulty, so that every second instance is a fair held-out set."""
        family = self.model_dump_json() + self.code
        return {index: f"{family} {seed} {index}" for index in range(samples or 0)}

    @abstractmethod
    def record(self, seed: int, name: Name) -> Record:
        """Draw or describe one instance."""

    @abstractmethod
    def problem(self, name: Name, record: Record) -> Problem:
        """The problem that a record stands for."""

    def load(self, name: Name, record: Record) -> Problem:
        """The problem of a row of instances.parquet, unless it has changed since."""
        return self.problem(name, record)

    def random(self, seed: int, name: Name) -> np.random.RandomState:
        """An instance's own random stream. NumPy keeps `RandomState` the same in every release."""
        distribution = zlib.crc32(self.model_dump_json().encode())
        return np.random.RandomState(np.random.PCG64([seed, distribution, int(name)]))

    def title(self) -> str:
        return self.family
