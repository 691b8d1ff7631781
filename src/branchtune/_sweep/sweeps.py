"""A sweep: which scores are mixed, and how finely."""

import itertools
import math
import re

from pydantic import Field, ValidationInfo, field_validator, model_validator

from branchtune._common.section import Section
from branchtune._experiment.values import Step
from branchtune._rules.setup import DECISIONS
from branchtune._sharing import Setting, simplex

EXACT_GRID = 100
"""An exact sweep also fills a grid with this many divisions, to compare with."""


class Sweep(Section):
    name: str = Field(min_length=1, max_length=100, description="its name in tables and figures")
    cuts: list[str] = Field([], description="the cut scores to mix")
    branching: list[str] = Field([], description="the branching scores to mix")
    nodes: list[str] = Field([], description="the node scores to mix")
    step: Step = Field(description="overrides the experiment's step")

    @field_validator("name")
    @classmethod
    def _printable(cls, name: str) -> str:
        if re.search(r"[\x00-\x1f\ud800-\udfff]", name):
            raise ValueError("should hold no control characters")
        return name

    @field_validator("cuts", "branching", "nodes")
    @classmethod
    def _a_mix(cls, names: list[str], field: ValidationInfo) -> list[str]:
        DECISIONS[str(field.field_name)].check_scores(names)
        if len(names) == 1 or len(set(names)) < len(names):
            raise ValueError("should list two or more different scores")
        return names

    @model_validator(mode="after")
    def _makes_sense(self) -> "Sweep":
        if self.step == "exact" and self.dimensions > 1:
            raise ValueError(
                f"`step: exact` follows one weight, and this sweep has {self.dimensions}; "
                "give it a numeric step"
            )
        return self

    @property
    def mixes(self) -> dict[str, list[str]]:
        """The swept decisions and their scores."""
        return {decision: names for decision in DECISIONS if (names := getattr(self, decision))}

    @property
    def dimensions(self) -> int:
        return sum(len(names) - 1 for names in self.mixes.values())

    @property
    def divisions(self) -> int:
        return EXACT_GRID if self.step == "exact" else round(1 / self.step)

    @property
    def size(self) -> int:
        sizes = (len(names) - 1 for names in self.mixes.values())
        return math.prod(math.comb(self.divisions + size, size) for size in sizes)

    def settings(self, fixed: Setting) -> list[Setting]:
        """The grid: every combination of the swept decisions' mixes."""
        grids = [simplex(names, self.divisions) for names in self.mixes.values()]
        return [
            {**fixed, **dict(zip(self.mixes, point, strict=True))}
            for point in itertools.product(*grids)
        ]
