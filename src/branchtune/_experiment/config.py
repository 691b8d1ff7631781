"""The keys that every experiment has."""

from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, SerializeAsAny, field_validator, model_validator

from branchtune._common.errors import unknown
from branchtune._common.section import Integer, Real, Section
from branchtune._experiment.values import Budget, FolderName, GoalName, Seconds, Step, off_is_none
from branchtune._models import FAMILIES, Family, Files
from branchtune._scip.parameters import Scip

Limit = Annotated[Annotated[Integer, Field(ge=1)] | None, BeforeValidator(off_is_none)]
Samples = Annotated[Integer, Field(ge=1, le=1_000_000)]


class Options(Section):
    """Set for all experiments at the top of the config, or for one inside it."""

    seed: Integer = Field(0, ge=0, description="draws instances, splits and repeats")
    samples: Samples | None = Field(20, description="instances to use")
    step: Step = Field(0.01, description="the grid's step, or `exact`")
    reuse: bool = Field(True, description="false: one solve for every grid point")
    node_limit: Integer = Field(10_000, ge=1, le=10**12, description="stops a solve")
    time_limit: Seconds | None = Field(None, description="for a solve")
    give_up_after: Limit = Field(None, description="capped trees of an instance")
    budget: Budget | None = Field(None, description="CPU time for a race, instead of sweeps")
    goal: GoalName = Field("time", description="what a race improves")
    workers: Integer | None = Field(None, ge=1, le=250, description="a race's jobs at a time")
    depth_limit: Integer | None = Field(None, ge=0, description="the paper's Delta")
    max_pieces: Integer = Field(1000, ge=1, description="stops a runaway exact sweep")
    repeats: Integer = Field(1, ge=1, le=1000, description="solves with other SCIP seeds")
    baseline_samples: Integer | None = Field(None, ge=0, description="limits the baseline")
    cost: Literal["nodes", "lp_iterations"] = Field("nodes", description="what to minimise")
    cost_cap: Integer | None = Field(
        None, ge=1, le=10**15, description="what a stopped solve costs"
    )
    average: Literal["mean", "shifted_geometric_mean"] = Field("mean", description="over instances")
    shift: Real = Field(100, ge=0, le=1e12, description="of the geometric mean")
    confidence: Real = Field(0.95, ge=0.5, lt=1, description="of intervals and bounds")


class Experiment(Options):
    name: FolderName = Field(description="its folder under results/")
    instances: SerializeAsAny[Family]
    scip: Scip

    idle: ClassVar[dict[str, Any]]
    """The other job's keys, with the only values that this job takes. Manifests list them."""
    refusal: ClassVar[str]
    """What to say about any other value."""

    @model_validator(mode="before")
    @classmethod
    def _drop_idle_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        if not all(_is_part(given[key], cls.idle[key]) for key in given.keys() & cls.idle):
            raise ValueError(cls.refusal)
        return {key: value for key, value in given.items() if key not in cls.idle}

    @field_validator("instances", mode="before")
    @classmethod
    def _of_its_family(cls, given: Any) -> Family:
        if not isinstance(given, dict) or "family" not in given:
            raise ValueError(f"needs a `family`: one of {', '.join(FAMILIES)}")
        if str(given["family"]) not in FAMILIES:
            raise unknown("family", given["family"], FAMILIES)
        return FAMILIES[given["family"]].model_validate(given)

    @model_validator(mode="after")
    def _has_samples(self) -> "Experiment":
        if self.samples is None and not isinstance(self.instances, Files):
            raise ValueError("samples: should be a number for generated instances")
        return self

    @property
    def has_own_rules(self) -> bool:
        """Whether any solve needs a plugin of ours, and not only SCIP's parameters."""
        return False

    @cached_property
    def code(self) -> str:
        """A hash of the user's own code, if a solve runs any."""
        return self.instances.code if isinstance(self.instances, Files) else ""

    def stored(self) -> dict[str, Any]:
        """Every key, as the manifest has it."""
        return {**self.model_dump(mode="json"), **self.idle}


def _is_part(given: Any, whole: Any) -> bool:
    if isinstance(whole, dict) and isinstance(given, dict | str):
        keys = {given: 1} if isinstance(given, str) else given  # as a score may be written
        return all(key in whole and _is_part(value, whole[key]) for key, value in keys.items())
    return bool(given == whole)


def under(defaults: dict[str, Any], given: Any) -> Any:
    """What is no mapping is left for its section to refuse."""
    return {**defaults, **given} if isinstance(given, dict) else given
