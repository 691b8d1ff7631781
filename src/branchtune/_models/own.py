"""A family that a function of the user's draws."""

from functools import cached_property
from typing import Any, ClassVar

from pydantic import ConfigDict, field_validator

from branchtune._models.builder import Builder, Drawn
from branchtune._models.family import SCIP_AS_SHIPPED, Family, Name, Record


class OwnFamily(Family):
    """`{family: mine.py:make, items: 25}` calls `make(rng, items=25)`."""

    model_config = ConfigDict(extra="allow")
    defaults: ClassVar[dict[str, dict[str, Any]]] = SCIP_AS_SHIPPED

    @field_validator("family")
    @classmethod
    def _names_a_function(cls, text: str) -> str:
        return str(Builder.parse(text))

    @cached_property
    def code(self) -> str:
        return Builder.parse(self.family).digest()

    def record(self, seed: int, name: Name) -> Record:
        return {"draw": int(self.random(seed, name).randint(2**63))}

    def title(self) -> str:
        return f"Instances from {self.family}"

    def problem(self, name: Name, record: Record) -> Drawn:
        return Drawn(Builder.parse(self.family), record["draw"], self.model_extra or {})
