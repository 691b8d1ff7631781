"""Jeroslow's infeasible program: twice the sum of an odd number n of binaries equals n."""

from typing import Annotated, Any

from pydantic import Field, field_validator

from branchtune._common.section import Integer
from branchtune._models.family import Family, Name, Record
from branchtune._models.problem import Program, Row


class Jeroslow(Family):
    """Nothing is random here, so there is one instance a size, whatever `samples` says."""

    variables: list[Annotated[Integer, Field(ge=1, le=100_000)]] = Field(
        min_length=1, description="an odd number, or a list of them"
    )

    @field_validator("variables", mode="before")
    @classmethod
    def _one_size_is_a_list(cls, given: Any) -> Any:
        return given if isinstance(given, list) else [given]

    @field_validator("variables")
    @classmethod
    def _odd(cls, sizes: list[int]) -> list[int]:
        if any(size % 2 == 0 for size in sizes):
            raise ValueError("should be odd: with an even number the program is feasible")
        return sizes

    def identities(self, seed: int, samples: int | None) -> dict[Name, str]:
        return {index: f"jeroslow {size}" for index, size in enumerate(self.variables)}

    def record(self, seed: int, name: Name) -> Record:
        return {"variables": self.variables[int(name)]}

    def problem(self, name: Name, record: Record) -> Program:
        size = record["variables"]
        return Program([1] * size, [Row(range(size), [2] * size, size, size)])

    def title(self) -> str:
        return "Jeroslow's program"
