"""The paper's families: two distributions of multiple knapsack problems, and Jeroslow's program."""

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, field_validator

from branchtune._common.numbers import count
from branchtune._common.section import Integer, Real
from branchtune._models.family import Family, Knapsacks, Name, Program, Record, Row
from branchtune._models.generated import Generated, later_key

HEAVY_ITEMS = 50_000
"""The total weight from which a tolerance of 1e-5 on each item adds up to half a unit."""


class Chvatal(Generated):
    """Each item is worth its weight."""

    items: Integer = Field(ge=1, le=10_000, description="number of items")
    knapsacks: Integer = Field(ge=1, le=100, description="number of knapsacks")
    mean: Real = later_key(50, "of the weights", ge=1, le=1e6)
    deviation: Real = later_key(2, "of them", ge=0, le=1e6)

    defaults: ClassVar[dict[str, dict[str, Any]]] = {
        **Family.defaults,
        "cuts": {"candidates": "extended_cover"},
        "branching": {"candidates": "unfixed_variables", "score": "lightest_item"},
    }

    def size(self) -> tuple[float, float]:
        """The numbers of variables and nonzeros of an instance."""
        variables = self.items * self.knapsacks
        return variables, 2 * variables

    @property
    def may_be_heavy(self) -> bool:
        """Whether an instance's items may together weigh more than `HEAVY_ITEMS`."""
        return self.items * (self.mean + 6 * self.deviation) > HEAVY_ITEMS

    def record(self, seed: int, name: Name) -> Record:
        """Draws the weights, profits and capacities of one instance."""
        drawn = np.floor(self.random(seed, name).normal(self.mean, self.deviation, self.items))
        weights = sorted(map(int, drawn.clip(1)), reverse=True)
        smallest = sum(weights) // (2 * self.knapsacks)
        return {
            "weights": weights,
            "profits": self.profits(weights),
            "capacities": [smallest + k for k in range(self.knapsacks)],
        }

    def profits(self, weights: list[int]) -> list[int]:
        """The items' profits, which here are their weights."""
        return weights

    def problem(self, name: Name, record: Record) -> Knapsacks:
        """The knapsack problem of a record."""
        return Knapsacks(record["weights"], record["profits"], record["capacities"])

    def title(self) -> str:
        """The distribution in words, for a figure."""
        knapsacks = count(self.knapsacks, "knapsack")
        return f"Chvátal distribution with {self.items} items and {knapsacks}"


class ReverseChvatal(Chvatal):
    """The lightest item is worth the most."""

    defaults: ClassVar[dict[str, dict[str, Any]]] = {
        **Chvatal.defaults,
        "branching": {"candidates": "variables", "score": "scip"},
    }

    def profits(self, weights: list[int]) -> list[int]:
        """The items' profits, which are their weights in reverse order."""
        return weights[::-1]

    def title(self) -> str:
        """The distribution in words, for a figure."""
        return f"Reverse {super().title()}"


class Jeroslow(Family):
    """The infeasible program in which twice the sum of an odd number n of binaries equals n.

    Nothing is random, so there is one instance a size, whatever `samples` says.
    """

    variables: list[Annotated[Integer, Field(ge=1, le=100_000)]] = Field(
        min_length=1, max_length=1000, description="an odd number, or a list of them"
    )

    @field_validator("variables", mode="before")
    @classmethod
    def _one_size_is_a_list(cls, given: Any) -> Any:
        """Takes a single number of variables for a list of one."""
        return given if isinstance(given, list) else [given]

    @field_validator("variables")
    @classmethod
    def _odd(cls, sizes: list[int]) -> list[int]:
        """Refuses an even number of variables, with which Jeroslow's program is feasible."""
        if any(size % 2 == 0 for size in sizes):
            raise ValueError("should be odd: with an even number the program is feasible")
        return sizes

    def identities(self, seed: int, samples: int | None) -> dict[Name, str]:
        """One instance for each listed number of variables."""
        return {index: f"jeroslow {size}" for index, size in enumerate(self.variables)}

    def record(self, seed: int, name: Name) -> Record:
        """The number of variables of one instance."""
        return {"variables": self.variables[int(name)]}

    def problem(self, name: Name, record: Record) -> Program:
        """The infeasible program in which twice a sum of binaries has to be odd."""
        size = record["variables"]
        return Program([1] * size, [Row(range(size), [2] * size, size, size)])

    def title(self) -> str:
        """The family in words, for a figure."""
        return "Jeroslow's program"
