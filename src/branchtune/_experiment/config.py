"""The keys that every experiment has, and the names, times and steps that they take."""

import os
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from hashlib import file_digest
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import yaml
from humanfriendly import InvalidTimespan, parse_timespan
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SerializeAsAny,
    field_validator,
    model_validator,
)

from branchtune._common.errors import BranchtuneError, unknown
from branchtune._common.section import Integer, Real, Section
from branchtune._models import FAMILIES, Family, Files
from branchtune._models.family import OwnFamily
from branchtune._models.user_code import UserFunction
from branchtune._scip.parameters import Scip
from branchtune._scip.run import scip_version

MAX_GRID_POINTS = 100_000

_GOALS = ("time", "gap=1%", "first-solution", "objective", "bound", "primal-integral")


def as_seconds(given: Any) -> float:
    """Parses a number of seconds, or a time such as `90s` or `1h30m`, into seconds."""
    text = str(given).strip().lower()
    try:
        is_number = not re.search(r"[a-df-z]", text)
        parts = re.split(r"(?<=[a-z]) ?(?=\d)", text)
        seconds = float(text) if is_number else sum(map(parse_timespan, parts))
    except (InvalidTimespan, ValueError):
        raise ValueError(f"should be a time such as 90s, 10m or 2h, not {given!r:.60}") from None
    if not 0 < seconds <= 1e9:
        raise ValueError(f"should be a time above 0 and at most 1e9 seconds, not {given!r:.60}")
    return float(seconds)


def _step(given: Any) -> Any:
    """Parses a grid's step, which has to be `exact` or a number that divides 1."""
    if given == "exact":
        return given
    try:
        step = float(str(given))
    except ValueError:
        raise ValueError(f"should be a number or 'exact', not {given!r}") from None
    if not 0 < step <= 1:
        raise ValueError(f"should be above 0 and at most 1, not {step:g}")
    if step * MAX_GRID_POINTS < 1:
        raise ValueError(f"{step:g} gives more than the limit of {MAX_GRID_POINTS:,} grid points")
    if abs(round(1 / step) * step - 1) > 1e-3:
        raise ValueError(f"{step:g} does not divide 1; try {1 / round(1 / step):.4g}")
    return step


def _folder_name(name: str) -> str:
    """Returns an experiment's name, or raises if it cannot name a folder of results."""
    if not re.fullmatch(r"\w[\w.+-]*", name) or len(name.encode()) > 150:
        raise ValueError(
            f"{name[:80]!r} cannot name a folder of results; use up to 150 letters, digits, "
            "'_', '-', '+' and '.', and start with a letter or digit"
        )
    if name.lower() in ("figures", "logs", "report.html", "claims.json"):
        raise ValueError(f"{name!r} is taken by branchtune's own output")
    return name


def off_is_none(given: Any) -> Any:
    """Turns `off`, `false`, `null`, `none` and 0 into None, and leaves other values alone.

    The command line has no other way to say null.
    """
    return None if str(given).lower() in ("off", "false", "null", "none", "0") else given


def off_but_not_zero(given: Any) -> Any:
    """Turns `off` and its synonyms into None, but keeps a limit of 0 for validation to refuse."""
    return given if str(given) == "0" else off_is_none(given)


def refuse_repeats(what: str, names: Iterable[str]) -> None:
    """Raises if two names differ at most in letter case or Unicode form.

    `what` is the plural noun for the message, such as `experiments`.
    """
    seen = set()
    for name in names:
        # Many file systems tell neither letter case nor Unicode forms apart.
        if (plain := unicodedata.normalize("NFC", name).casefold()) in seen:
            raise ValueError(f"two {what} have the name {name!r}")
        seen.add(plain)


def _budget(given: Any) -> float | str:
    """Parses a time budget into seconds, or `auto`."""
    return "auto" if str(given).strip().lower() == "auto" else as_seconds(given)


def _goal(given: Any) -> str:
    """Checks a goal, and returns its standard spelling, such as `first-solution` or `gap=1%`."""
    text = re.sub(r"\s*([=%])\s*", r"\1", str(given).strip().lower())
    name, _, amount = re.sub("[_ ]", "-", text).partition("=")
    if name != "gap":
        if amount or name not in _GOALS:
            raise unknown("goal", given, _GOALS)
        return name
    with suppress(ValueError):
        percent = float(amount.removesuffix("%")) * (1 if amount.endswith("%") else 100)
        if 0 < percent < (1e6 if amount.endswith("%") else 100):
            return f"gap={percent:g}%"
    raise ValueError(f"should name a gap above 0 in percent, such as gap=1%, not {given!r:.60}")


Budget = Annotated[float | Literal["auto"], BeforeValidator(_budget)]
GoalName = Annotated[str, BeforeValidator(_goal)]
Seconds = Annotated[float, BeforeValidator(as_seconds)]
Step = Annotated[float | Literal["exact"], BeforeValidator(_step)]
FolderName = Annotated[str, AfterValidator(_folder_name)]


Samples = Annotated[Integer, Field(ge=1, le=1_000_000)]


class FigureOptions(Section):
    """The look of a figure. What is left out follows the user's matplotlibrc, or our style."""

    width: Real | None = Field(None, ge=2, le=50, description="in inches")
    height: Real | None = Field(None, ge=1, le=50, description="in inches")
    font: str | None = Field(None, min_length=1, description="a family, such as `serif`")
    font_size: Real | None = Field(None, ge=4, le=40, description="in points")
    title: str | None = Field(None, max_length=200, description="empty for none")


class Options(Section):
    """The keys that the top of a config sets for all experiments, and each for itself."""

    seed: Integer = Field(
        0, ge=0, description="draws the instances, the held-out ones and the seeds"
    )
    samples: Samples | None = Field(
        20,
        description="how many instances to use. `files` uses every file, unless the "
        "experiment itself sets this",
    )
    time_limit: Annotated[Seconds | None, BeforeValidator(off_but_not_zero)] = Field(
        None, description="the CPU time of one solve, in seconds or like `5m`"
    )
    confidence: Real = Field(
        0.95, ge=0.5, lt=1, description="the level of all bands, intervals and bounds"
    )
    figure: FigureOptions = Field(
        FigureOptions(),
        description="[the look](../how-to/workflow.md#figures-for-a-paper) of the main "
        "figure: `width`, `height`, `font`, `font_size` and `title`",
    )


class Experiment(Options):
    """The keys that every kind of experiment has."""

    name: FolderName = Field(description="its folder under results/")
    instances: SerializeAsAny[Family]
    scip: Scip
    depends_on: list[str] = Field(
        [],
        description="files that the user's code reads unseen",
        exclude_if=lambda files: not files,
    )

    after_solving: ClassVar[set[str]] = {"figure"}
    """The keys that no solve depends on."""
    determined_by: ClassVar[tuple[str, ...]]
    """The keys whose change is named as a reason to solve again."""
    noun: ClassVar[str]
    """What this kind of experiment is called in a sentence."""

    @property
    def outputs(self) -> tuple[list[str], list[str]]:
        """The names of the experiment's tables of solves, and of the files derived from them."""
        raise NotImplementedError

    @property
    def tables(self) -> list[str]:
        """The file names of its manifest and its tables."""
        return ["manifest.json", *(f"{name}.parquet" for name in ("instances", *self.outputs[0]))]

    @property
    def files(self) -> list[str]:
        """The names of all files that a run leaves in its folder."""
        return [*self.tables, "survey.json", "tuned.json", *self.outputs[1]]

    @field_validator("instances", mode="before")
    @classmethod
    def _of_its_family(cls, given: Any) -> Family:
        """Parses the keys under `instances` with the class of the family that they name."""
        return family_of(given)

    @model_validator(mode="after")
    def _has_samples(self) -> "Experiment":
        """Refuses an experiment on generated instances that does not say how many to draw."""
        if self.samples is None and not isinstance(self.instances, Files):
            raise ValueError("samples: should be a number for generated instances")
        return self

    @property
    def has_own_rules(self) -> bool:
        """Whether any solve needs a plugin of ours, and not only SCIP's parameters."""
        return False

    def scores(self) -> list[UserFunction]:
        """The user's own scores, which a solve calls to decide."""
        return []

    def other_families(self) -> dict[str, Family]:
        """The families of instances that the experiment solves beside `instances`, by name."""
        return {}

    def functions(self) -> list[UserFunction]:
        """All of the user's functions that a solve runs."""
        families = [self.instances, *self.other_families().values()]
        return [*(family.builder for family in families if family.builder), *self.scores()]

    def installed_solver(self) -> str:
        """The name and version of the solver that would solve it in this process."""
        return scip_version()

    def obstacle(self) -> str | None:
        """Why this machine cannot run the experiment although its config is valid, or None."""
        return None

    def notices(self) -> list[str]:
        """The warnings about the experiment's solver settings, to print before any solve."""
        return []

    def require_its_files(self) -> None:
        """Raises if the user's code, or a file in `depends_on`, cannot be read."""
        for function in self.functions():
            function.digest()
        for file in self.depends_on:
            _dependency_hash(file)

    @cached_property
    def dependencies(self) -> str:
        """A hash of the files in `depends_on`, if there are any."""
        return "".join(map(_dependency_hash, self.depends_on))

    @cached_property
    def code(self) -> str:
        """A hash of the user's own code and of what it reads, if a solve runs any."""
        scores = "".join(function.digest() for function in self.scores())
        return self.instances.code + scores + self.dependencies

    def as_config(self) -> dict[str, Any]:
        """The experiment's config keys as JSON values, without `figure`."""
        return self.model_dump(mode="json", exclude={"figure"})

    def solving_keys(self) -> dict[str, Any]:
        """The keys that the solves depend on."""
        return self.model_dump(mode="json", exclude=self.after_solving)


def _dependency_hash(file: str) -> str:
    try:
        with Path(file).expanduser().open("rb") as content:
            return file_digest(content, "sha256").hexdigest()
    except OSError as error:
        raise BranchtuneError(f"depends_on: {error.filename}: {error.strerror}") from None


def family_of(given: Any) -> Family:
    """The family that the keys under `instances` describe."""
    if not isinstance(given, dict) or "family" not in given:
        raise ValueError(f"needs a `family`: one of {', '.join(FAMILIES)}, or mine.py:make")
    if ".py:" in str(given["family"]):
        return OwnFamily.model_validate(given)
    if str(given["family"]) not in FAMILIES:
        raise unknown("family", given["family"], FAMILIES)
    return FAMILIES[given["family"]].model_validate(given)


def instances_of(word: str) -> dict[str, Any]:
    """The `instances` that a path, a family's name or a mapping in YAML stands for."""
    if not os.path.lexists(word) and (word in FAMILIES or ".py:" in word or word[:1] == "{"):
        keys = in_yaml(word)
        return keys if isinstance(keys, dict) else {"family": word}
    return {"family": "files", "path": word}


def in_yaml(word: str) -> Any:
    """The mapping that a word such as `{locks: 1}` stands for, or else the word."""
    try:
        return yaml.safe_load(word) if word.startswith("{") else word
    except yaml.YAMLError:
        raise BranchtuneError(f"{word!r:.80} should be like {{key: value, key: value}}") from None


def with_defaults(defaults: dict[str, Any], given: Any) -> Any:
    """The section with its defaults filled in. Other types pass, for validation to refuse."""
    return {**defaults, **given} if isinstance(given, dict) else given
