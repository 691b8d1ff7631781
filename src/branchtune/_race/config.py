"""The keys of an experiment that races SCIP's parameters."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, ClassVar

from pydantic import Field, field_validator, model_validator

from branchtune._common.errors import unknown
from branchtune._common.section import Integer, Section
from branchtune._experiment.config import Budget, Experiment, GoalName, Options, with_defaults
from branchtune._race.search.goals import Goal
from branchtune._race.search.space import Change, Space
from branchtune._race.space import can_change_the_answer, changes, open_to, protected, unsafe
from branchtune._scip.parameters import SET_BY_US, TIME_LIMIT, Scip, Value, checked, read_settings
from branchtune._store.released import renamed


class SpaceKeys(Section):
    only: list[str] | None = Field(None, description="the groups or changes to keep")
    without: list[str] = Field([], description="groups or changes to leave out")
    add: dict[str, list[Value]] = Field({}, description="SCIP parameters, and values to try")

    @field_validator("only", "without")
    @classmethod
    def _known(cls, names: list[str] | None) -> list[str] | None:
        known = [text for change in changes() for text in (change.group, change.name)]
        for name in names or []:
            if name not in known:
                raise unknown("change", name, known)
        return names

    @field_validator("add", mode="before")
    @classmethod
    def _one_value_is_a_list(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {name: v if isinstance(v, list) else [v] for name, v in given.items()}

    @field_validator("add")
    @classmethod
    def _harmless(cls, given: dict[str, list[Value]]) -> dict[str, list[Value]]:
        for name in filter(can_change_the_answer, given):
            raise ValueError(f"{name} can change the answer, so it is never tuned")
        return {name: [checked(name, value) for value in values] for name, values in given.items()}

    def space(self, fixed: Collection[str], plugins: Collection[str] = ()) -> Space:
        """The changes that are left beside the user's own parameters and kinds of plugin."""
        fixed, without = {*fixed, *protected(plugins)}, {*self.without, *unsafe(plugins)}
        # Stored solves may have a change that is named here under its earlier name.
        only = {*(self.only or ()), *renamed(self.only or ())}
        kept = [
            change
            for change in changes()
            if (self.only is None or {change.group, change.name} & only)
            and not {change.group, change.name} & without
        ]
        added = [
            Change(name, str(value), {name: value})
            for name, values in self.add.items()
            for value in values
        ]
        return Space(filter(None, (open_to(change, fixed) for change in [*kept, *added])))


class OwnParameters(Scip):
    allowed: ClassVar[Collection[str]] = SET_BY_US.keys() - {TIME_LIMIT}


class RaceOptions(Options):
    budget: Budget | None = Field(None, description="CPU time for a race, instead of sweeps")
    goal: GoalName = Field("time", description="what a race improves")
    workers: Integer | None = Field(None, ge=1, le=250, description="a race's jobs at a time")


class RaceExperiment(Experiment, RaceOptions):
    scip: OwnParameters
    space: SpaceKeys = Field(SpaceKeys(), description="what a race may change")

    refusal: ClassVar = (
        "a race, which `budget` asks for, tunes SCIP as shipped: it takes no sweeps, "
        "depth_limit, preset, or rules under cuts, branching and nodes"
    )

    @model_validator(mode="before")
    @classmethod
    def _take_settings(cls, given: Any) -> Any:
        """Replaces the key `settings` by what its file says, so that no job needs the file."""
        filled = {**given, "scip": with_defaults({"preset": "default"}, given.get("scip", {}))}
        if "settings" in filled:
            own = read_settings(Path(str(filled.pop("settings"))))
            if (limit := own.pop(TIME_LIMIT, 1e20)) != 1e20 and not filled.get("time_limit"):
                filled["time_limit"] = limit
            if isinstance(scip := filled["scip"], dict):
                scip["parameters"] = with_defaults(own, scip.get("parameters", {}))
        return filled

    @model_validator(mode="after")
    def _makes_sense(self) -> "RaceExperiment":
        if self.scip.preset != "default":
            raise ValueError(self.refusal)
        if Goal.parse(self.goal).takes_the_time_limit and not self.time_limit:
            raise ValueError(f"the goal {self.goal} needs a time limit, such as --time-limit 60")
        return self
