"""What a config may say. docs/config.md is tested against these models."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, SerializeAsAny, field_validator, model_validator

from branchtune._common.errors import unknown
from branchtune._common.section import Integer, Real, Section
from branchtune._models import FAMILIES, Chvatal, Family, Files
from branchtune._race.config import Seconds, SpaceKeys
from branchtune._scip.parameters import HYBRID_WEIGHTS
from branchtune._scip.run import Limits
from branchtune._scip.settings import TIME_LIMIT, read_settings
from branchtune._sweep.rules.setup import Branching, Cuts, Nodes, Scip, Setup
from branchtune._sweep.search import Setting
from branchtune._sweep.sweeps import MAX_GRID_POINTS, Step, Sweep

MAX_SAMPLES = 1_000_000


def _folder_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w.+-]*", name) or len(name.encode()) > 150:
        raise ValueError(
            f"{name[:80]!r} cannot name a folder of results; use up to 150 letters, digits, "
            "'_', '-', '+' and '.', and start with a letter or digit"
        )
    if name.lower() in ("figures", "logs", "report.html", "claims.json"):
        raise ValueError(f"{name!r} is taken by branchtune's own output")
    return name


def _refuse_repeats(what: str, names: Iterable[str]) -> None:
    seen = set()
    for name in names:
        # Many file systems tell neither letter case nor Unicode forms apart.
        if (plain := unicodedata.normalize("NFC", name).casefold()) in seen:
            raise ValueError(f"two {what} have the name {name!r}")
        seen.add(plain)


FolderName = Annotated[str, AfterValidator(_folder_name)]
Samples = Annotated[Integer, Field(ge=1, le=MAX_SAMPLES)]


class Options(Section):
    """Set for all experiments at the top of the config, or for one inside it."""

    seed: Integer = Field(0, ge=0, description="draws instances, splits and repeats")
    samples: Samples | None = Field(20, description="instances to use")
    step: Step = Field(0.01, description="the grid's step, or `exact`")
    reuse: bool = Field(True, description="false: one solve for every grid point")
    node_limit: Integer = Field(10_000, ge=1, le=10**12, description="stops a solve")
    time_limit: Seconds | None = Field(None, description="for a solve")
    give_up_after: Integer | None = Field(None, ge=1, description="capped trees of an instance")
    budget: Seconds | None = Field(None, description="CPU time for a race, instead of sweeps")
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
    cuts: Cuts
    branching: Branching
    nodes: Nodes
    scip: Scip
    sweeps: list[Sweep] = Field([], max_length=100)
    space: SpaceKeys = Field(SpaceKeys(), description="what a race may change")

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, given: Any) -> Any:
        """Adds the family's defaults, and hands the step down to the sweeps."""
        if not isinstance(given, dict):
            return given
        filled = dict(given)
        named = given["instances"].get("family") if isinstance(given.get("instances"), dict) else ""
        family = FAMILIES.get(str(named), Family)
        for section, default in (Files if given.get("budget") else family).defaults.items():
            own = given.get(section, {})
            if isinstance(own, dict):
                # The family's score belongs to the family's kind of candidate.
                same_kind = own.get("candidates") in (None, default.get("candidates"))
                filled[section] = {**default, **own} if same_kind else own
                if section == "branching" and own.get("score") == "scip":
                    filled[section] = {"candidates": "variables", **own}
        if "settings" in given:
            _take_settings(filled)
        if isinstance(given.get("sweeps"), list):
            step = given.get("step", cls.model_fields["step"].default)
            filled["sweeps"] = [_under({"step": step}, sweep) for sweep in given["sweeps"]]
        return filled

    @field_validator("instances", mode="before")
    @classmethod
    def _of_its_family(cls, given: Any) -> Family:
        if not isinstance(given, dict) or "family" not in given:
            raise ValueError(f"needs a `family`: one of {', '.join(FAMILIES)}")
        if str(given["family"]) not in FAMILIES:
            raise unknown("family", given["family"], FAMILIES)
        return FAMILIES[given["family"]].model_validate(given)

    @field_validator("sweeps")
    @classmethod
    def _sweeps_fit(cls, sweeps: list[Sweep]) -> list[Sweep]:
        _refuse_repeats("sweeps", (sweep.name for sweep in sweeps))
        if (points := sum(sweep.size for sweep in sweeps)) > MAX_GRID_POINTS:
            raise ValueError(
                f"{points:,} grid points are over the limit of {MAX_GRID_POINTS:,}; "
                "use a larger step"
            )
        for sweep in sweeps:
            if not sweep.mixes:
                raise ValueError(f"{sweep.name!r} needs scores under cuts, branching or nodes")
        return sweeps

    @model_validator(mode="after")
    def _makes_sense(self) -> "Experiment":
        if self.samples is None and not isinstance(self.instances, Files):
            raise ValueError("samples: should be a number for generated instances")
        if self.budget:
            return self._fits_a_race()
        if self.space != SpaceKeys():
            raise ValueError("space: only a race has one; give it a `budget`")
        for name in self.scip.parameters.keys() & HYBRID_WEIGHTS.values():
            raise ValueError(f"{name} is set by branchtune, through cuts.score")
        if self.give_up_after and any(sweep.step == "exact" for sweep in self.sweeps):
            raise ValueError("give_up_after leaves weights unsolved, so the step cannot be `exact`")
        swept = [name for sweep in self.sweeps for name in sweep.branching]
        if not self.has_knapsacks and (rule := self.setup.needs_knapsacks(swept)):
            raise ValueError(f"{rule} needs knapsacks, and {self.instances.family} has none")
        scips_own = self.cuts.candidates == "scip"
        for sweep in self.sweeps:
            if sweep.cuts and self.cuts.candidates == "none":
                raise ValueError(f"sweep {sweep.name!r} mixes cut scores, but cuts are `none`")
            if sweep.cuts and scips_own and sweep.step == "exact":
                raise ValueError(
                    f"sweep {sweep.name!r}: `step: exact` has to see each decision, and SCIP's "
                    "own cut selector (`candidates: scip`) shows none"
                )
        named = {*self.cuts.score, *(name for sweep in self.sweeps for name in sweep.cuts)}
        if scips_own and (others := named - {"scip", *HYBRID_WEIGHTS}):
            raise ValueError(f"SCIP's own cut selector has no weight for {min(others)}")
        return self

    def _fits_a_race(self) -> "Experiment":
        shipped = Setup.model_validate(Files.defaults).model_dump(exclude={"scip": {"parameters"}})
        if self.sweeps or self.setup.model_dump(exclude={"scip": {"parameters"}}) != shipped:
            raise ValueError(
                "a race, which `budget` asks for, tunes SCIP as shipped: it takes no sweeps, "
                "depth_limit, preset, or rules under cuts, branching and nodes"
            )
        if "limits/stallnodes" in self.scip.parameters:
            raise ValueError("limits/stallnodes would make giving up look fast; use time_limit")
        return self

    @property
    def has_own_rules(self) -> bool:
        """Whether any solve needs a plugin of ours, and not only SCIP's parameters."""
        return self.setup.has_own_rules() or any(s.branching or s.nodes for s in self.sweeps)

    @cached_property
    def setup(self) -> Setup:
        return Setup(**{name: getattr(self, name) for name in Setup.model_fields})

    @property
    def limits(self) -> Limits:
        return Limits(self.node_limit, self.time_limit)

    @property
    def has_knapsacks(self) -> bool:
        return isinstance(self.instances, Chvatal)

    @property
    def cap(self) -> int:
        """H: the most that a solve can cost, and what a stopped one does cost."""
        return self.cost_cap or self.node_limit * (1 if self.cost == "nodes" else 100)

    @cached_property
    def sweeps_or_fixed(self) -> list[Sweep]:
        """The sweeps, or a stand-in of one grid point where there are none."""
        return self.sweeps or [Sweep(name="fixed", step=1)]

    @cached_property
    def grid(self) -> list[tuple[Sweep, Setting]]:
        """Every grid point, in the order of the stored results."""
        fixed = self.setup.setting()
        return [
            (sweep, setting) for sweep in self.sweeps_or_fixed for setting in sweep.settings(fixed)
        ]


class Comparison(Section):
    name: FolderName = Field(description="the figure's file name")
    experiments: list[str] = Field(min_length=1, description="experiments to draw together")


class Config(Options):
    experiments: list[Experiment] = Field(min_length=1, max_length=1000)
    comparisons: list[Comparison] = Field([], max_length=100)

    @model_validator(mode="before")
    @classmethod
    def _hand_down_options(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(given.get("experiments"), list):
            return given
        shared = {key: value for key, value in given.items() if key in Options.model_fields}
        experiments = []
        for experiment in given["experiments"]:
            instances = experiment.get("instances") if isinstance(experiment, dict) else None
            of_files = isinstance(instances, dict) and instances.get("family") == "files"
            experiments.append(_under(shared | ({"samples": None} if of_files else {}), experiment))
        return {**given, "experiments": experiments}

    @model_validator(mode="after")
    def _names_fit(self) -> "Config":
        names = [experiment.name for experiment in self.experiments]
        _refuse_repeats("experiments", names)
        _refuse_repeats("figures", [*names, *(comparison.name for comparison in self.comparisons)])
        for comparison in self.comparisons:
            for name in comparison.experiments:
                if any(each.name == name and each.budget for each in self.experiments):
                    raise ValueError(f"comparison {comparison.name!r}: {name!r} is a race")
                if name not in names:
                    raise unknown(f"experiment in comparison {comparison.name!r}:", name, names)
        return self


def _take_settings(experiment: dict[str, Any]) -> None:
    """Replaces the key `settings` by what its file says, so that results do not depend on it."""
    if not experiment.get("budget"):
        raise ValueError("settings: are the baseline of a race, so they need a budget")
    own = read_settings(Path(str(experiment.pop("settings"))))
    if (limit := own.pop(TIME_LIMIT, 1e20)) != 1e20 and not experiment.get("time_limit"):
        experiment["time_limit"] = limit
    if isinstance(scip := experiment.get("scip"), dict):
        given = scip.get("parameters", {})
        experiment["scip"] = {**scip, "parameters": _under(own, given)}


def _under(defaults: dict[str, Any], given: Any) -> Any:
    return {**defaults, **given} if isinstance(given, dict) else given
