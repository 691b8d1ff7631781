"""The keys of an experiment that races SCIP's parameters."""

from collections.abc import Collection
from typing import Any, ClassVar

from pydantic import Field, field_validator, model_validator

from branchtune._common.errors import unknown
from branchtune._common.section import Section
from branchtune._compare.config import TimedExperiment
from branchtune._race.search.space import Change, Space
from branchtune._race.space import RULES, changes, names_for, open_to, protected, unsafe
from branchtune._scip.answers import can_change_the_answer
from branchtune._scip.parameters import Value, checked


class SpaceKeys(Section):
    """The keys that narrow or widen what tuning may change."""

    only: list[str] | None = Field(
        None,
        description="[the changes](../explanation/race.md#what-is-tried), or groups of "
        "them, that tuning may try",
    )
    without: list[str] = Field([], description="those that it may not")
    add: dict[str, list[Value]] = Field(
        {}, description="more of SCIP's parameters, each with the values to try"
    )

    @field_validator("only", "without")
    @classmethod
    def _known(cls, names: list[str] | None) -> list[str] | None:
        """Refuses a name in `only` or `without` that is none of the tuner's changes or their
        groups."""
        known = [text for change in changes() for text in sorted(names_for(change))]
        for name in names or []:
            if name not in known:
                of_that_option = [change.name for change in changes() if change.option == name]
                raise unknown("change", name, of_that_option or known)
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
        """Refuses parameters that can change a solve's answer, and values that SCIP rejects."""
        if unsafe_names := list(filter(can_change_the_answer, given)):
            raise ValueError(f"{unsafe_names[0]} can change the answer, so it is never tuned")
        return {name: [checked(name, value) for value in values] for name, values in given.items()}

    def space(
        self, fixed: Collection[str], plugins: Collection[str] = (), has_integers: bool = True
    ) -> Space:
        """The search space: the changes that the config allows and that neither touch the user's
        `fixed` parameters nor conflict with their kinds of `plugins`."""
        fixed, without = {*fixed, *protected(plugins)}, {*self.without, *unsafe(plugins)}
        if not has_integers:
            without.add(RULES)
        kept = [
            change
            for change in changes()
            if (self.only is None or not names_for(change).isdisjoint(self.only))
            and names_for(change).isdisjoint(without)
        ]
        added = [
            Change(name, str(value), {name: value})
            for name, values in self.add.items()
            for value in values
        ]
        return Space(filter(None, (open_to(change, fixed) for change in [*kept, *added])))


class RaceExperiment(TimedExperiment):
    """The keys of a tuning run."""

    space: SpaceKeys = Field(SpaceKeys(), description="what tuning may change")

    determined_by: ClassVar = ("instances", "seed", "scip", "space", "time_limit", "goal")
    noun: ClassVar = "a tuning run (an experiment with a `budget`)"

    @model_validator(mode="after")
    def _tunes_scip_as_shipped(self) -> "RaceExperiment":
        """Refuses any preset but `default`, as tuning starts from SCIP's defaults."""
        if self.scip.preset != "default":
            raise ValueError(f"{self.noun} takes no `preset`, as it tunes SCIP as shipped")
        return self

    @property
    def outputs(self) -> tuple[list[str], list[str]]:
        """The names of the tables that a tuning run writes, and of its other output files."""
        return ["trials"], ["tuned.set", "tuned.py"]
