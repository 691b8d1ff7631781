"""The keys that every experiment has."""

from functools import cached_property
from hashlib import sha256
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import Field, SerializeAsAny, field_validator, model_validator

from branchtune._common.errors import BranchtuneError, unknown
from branchtune._common.section import Integer, Real, Section
from branchtune._experiment.values import FolderName, Seconds
from branchtune._models import FAMILIES, Family, Files
from branchtune._models.family import OwnFamily
from branchtune._models.user_code import Builder
from branchtune._scip.parameters import Scip
from branchtune._store.released import IDLE_OPTIONS, IDLE_SECTIONS, is_idle

Samples = Annotated[Integer, Field(ge=1, le=1_000_000)]


class FigureOptions(Section):
    """What is left out follows the user's matplotlibrc, or else our own style."""

    width: Real | None = Field(None, ge=2, le=50, description="in inches")
    height: Real | None = Field(None, ge=1, le=50, description="in inches")
    font: str | None = Field(None, min_length=1, description="a family, such as `serif`")
    font_size: Real | None = Field(None, ge=4, le=40, description="in points")
    title: str | None = Field(None, max_length=200, description="empty for none")


class Options(Section):
    """Set for all experiments at the top of the config, or for one inside it."""

    seed: Integer = Field(0, ge=0, description="draws instances, splits and repeats")
    samples: Samples | None = Field(20, description="instances to use")
    time_limit: Seconds | None = Field(None, description="for a solve")
    confidence: Real = Field(0.95, ge=0.5, lt=1, description="of intervals and bounds")
    figure: FigureOptions = Field(FigureOptions(), description="the look of the main figure")


class Experiment(Options):
    name: FolderName = Field(description="its folder under results/")
    instances: SerializeAsAny[Family]
    scip: Scip
    depends_on: list[str] = Field(
        [], description="files that the user's code reads", exclude_if=lambda files: not files
    )

    after_solving: ClassVar[set[str]] = {"figure"}
    """The keys that no solve depends on."""
    refusal: ClassVar[str]
    """What to say about a section of the other job."""

    @model_validator(mode="before")
    @classmethod
    def _drop_idle_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        others = (given.keys() - cls.model_fields.keys()) & (IDLE_OPTIONS | IDLE_SECTIONS).keys()
        if not all(is_idle(key, given[key]) for key in others):
            raise ValueError(cls.refusal)
        return {key: value for key, value in given.items() if key not in others}

    @field_validator("instances", mode="before")
    @classmethod
    def _of_its_family(cls, given: Any) -> Family:
        if not isinstance(given, dict) or "family" not in given:
            raise ValueError(f"needs a `family`: one of {', '.join(FAMILIES)}, or mine.py:make")
        if ".py:" in str(given["family"]):
            return OwnFamily.model_validate(given)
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

    def functions(self) -> list[Builder]:
        """The user's own, which a solve calls to decide."""
        return []

    @cached_property
    def dependencies(self) -> str:
        """A hash of the files in `depends_on`, if there are any."""
        try:
            return "".join(
                sha256(Path(file).expanduser().read_bytes()).hexdigest() for file in self.depends_on
            )
        except OSError as error:
            raise BranchtuneError(f"depends_on: {error.filename}: {error.strerror}") from None

    @cached_property
    def code(self) -> str:
        """A hash of the user's own code and of what it reads, if a solve runs any."""
        scores = "".join(function.digest() for function in self.functions())
        return self.instances.code + scores + self.dependencies

    def as_config(self) -> dict[str, Any]:
        """Its keys, without those that only the figure reads."""
        return self.model_dump(mode="json", exclude={"figure"})

    def solving_keys(self) -> dict[str, Any]:
        """The keys that the solves depend on."""
        return self.model_dump(mode="json", exclude=self.after_solving)


def under(defaults: dict[str, Any], given: Any) -> Any:
    """What is no mapping is left for its section to refuse."""
    return {**defaults, **given} if isinstance(given, dict) else given
