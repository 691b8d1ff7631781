"""What a race is run on, and by how many workers."""

from functools import cached_property

from branchtune._common.errors import BranchtuneError
from branchtune._experiment.plan import Plan, held_out
from branchtune._models import Name
from branchtune._race.config import RaceExperiment
from branchtune._race.journal import Journal
from branchtune._race.search import MIN_PAIRS, Race, Space
from branchtune._store.keys import code_digest, digest, solving_version

MAX_WORKERS = 16
"""Unless the config asks for more. The more there are, the less each can build on the others."""


class RacePlan(Plan):
    experiment: RaceExperiment
    determined_by = ("instances", "seed", "scip", "space", "time_limit")

    @property
    def held_out(self) -> list[Name]:
        names = held_out(list(self.identities))
        return names if len(names) >= MIN_PAIRS else []

    @cached_property
    def space(self) -> Space:
        return self.experiment.space.space(self.experiment.scip.parameters)

    @property
    def race(self) -> Race:
        experiment, held = self.experiment, self.held_out
        return Race(
            self.space,
            [name for name in self.identities if name not in held],
            held,
            experiment.budget or 0,
            experiment.workers or min(self.cores, MAX_WORKERS),
            experiment.seed,
            experiment.time_limit,
        )

    @cached_property
    def _key(self) -> str:
        """Of all that determines the race, except how much of it there is."""
        experiment = self.experiment
        own = experiment.model_dump(include={"scip", "space", "seed", "time_limit"})
        return digest(solving_version("race"), self.solver, list(self.identities.items()), own)

    def journal(self) -> Journal:
        return Journal(self.folder / "journals" / self._key)

    @cached_property
    def fingerprint(self) -> str:
        config = self.experiment.model_dump(exclude={"workers"})
        return digest(self._key, config, vars(self.survey), code_digest())

    def check(self) -> None:
        super().check()
        if not self.space.changes:
            raise BranchtuneError("space: leaves nothing to try")
