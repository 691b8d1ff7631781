"""One sweep: the weights and numbers that it varies, and its grid points."""

import itertools
import math
import re
from operator import not_
from typing import Annotated

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from branchtune._common.section import Section
from branchtune._experiment.config import Step
from branchtune._rules.setup import DECISIONS
from branchtune._sharing import Setting, simplex
from branchtune._sweep.values.names import parse_values
from branchtune._sweep.values.numbers import Number

EXACT_GRID = 100
"""An exact sweep also fills a grid with this many divisions, to compare with."""


class Sweep(Section):
    """One grid of an experiment: the scores whose weights it varies, and the numbers."""

    name: str = Field(min_length=1, max_length=100, description="its name in tables and figures")
    cuts: list[str] = Field([], description="the cut scores to mix")
    branching: list[str] = Field([], description="the branching scores to mix")
    nodes: list[str] = Field([], description="the node scores to mix")
    step: Step = Field(description="overrides the experiment's step")
    values: Annotated[dict[str, list[Number]], BeforeValidator(parse_values)] = Field(
        {}, description="the numbers to try for each name", exclude_if=not_
    )

    @field_validator("name")
    @classmethod
    def _printable(cls, name: str) -> str:
        """Refuses a name with control characters."""
        if re.search(r"[\x00-\x1f\ud800-\udfff]", name):
            raise ValueError("should hold no control characters")
        return name

    @field_validator("cuts", "branching", "nodes")
    @classmethod
    def _a_mix(cls, names: list[str], field: ValidationInfo) -> list[str]:
        """Refuses unknown scores, and a list with fewer than two different ones."""
        DECISIONS[str(field.field_name)].check_scores(names)
        if len(names) == 1 or len(set(names)) < len(names):
            raise ValueError("should list two or more different scores")
        return names

    @model_validator(mode="after")
    def _step_fits(self) -> "Sweep":
        """Refuses a step where there are no weights, and `exact` for more than one."""
        if self.values and not self.mixes and self.step != 1:
            raise ValueError("`step` is for weights; a range under `values` has its own")
        if self.step == "exact" and self.axes:
            raise ValueError(
                f"`step: exact` follows one weight, and this sweep also varies {self.axes[0]}; "
                "give it a numeric step"
            )
        if self.step == "exact" and self.dimensions > 1:
            raise ValueError(
                f"`step: exact` follows one weight, and this sweep has {self.dimensions}; "
                "give it a numeric step"
            )
        return self

    @property
    def mixes(self) -> dict[str, list[str]]:
        """The scores whose weights the sweep varies, by decision: cuts, branching or nodes."""
        return {decision: names for decision in DECISIONS if (names := getattr(self, decision))}

    @property
    def axes(self) -> list[str]:
        """The names under `values` that have more than one number to try."""
        return [name for name, numbers in self.values.items() if len(numbers) > 1]

    @property
    def free_weights(self) -> int:
        """The number of weights that vary freely, given that each decision's weights sum to 1."""
        return sum(len(names) - 1 for names in self.mixes.values())

    @property
    def dimensions(self) -> int:
        """The number of weights and numbers that vary."""
        return self.free_weights + len(self.axes)

    @property
    def divisions(self) -> int:
        """The number of steps from a weight of 0 to one of 1."""
        return EXACT_GRID if self.step == "exact" else round(1 / self.step)

    @property
    def size(self) -> int:
        """The number of its grid points."""
        return self.weight_points * math.prod(map(len, self.values.values()))

    @property
    def weight_points(self) -> int:
        """The number of combinations of weights that the sweep tries at each choice of `values`."""
        sizes = (len(names) - 1 for names in self.mixes.values())
        return math.prod(math.comb(self.divisions + size, size) for size in sizes)

    def settings(self, fixed: Setting) -> list[Setting]:
        """The weights at each point of the grid, with those in `fixed` for decisions not swept."""
        grids = [simplex(names, self.divisions) for names in self.mixes.values()]
        return [
            {**fixed, **dict(zip(self.mixes, point, strict=True))}
            for point in itertools.product(*grids)
        ]

    def weights_in(self, setting: Setting) -> dict[str, dict[str, float]]:
        """The weights that a setting gives to the swept scores, by decision."""
        return {
            decision: {name: float(weight) for name, weight in setting[decision].items()}
            for decision in self.mixes
        }
