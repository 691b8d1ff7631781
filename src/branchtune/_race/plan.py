"""What a race is run on, and what it takes over from earlier races in its folder."""

import json
import os
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

from branchtune._common.errors import BranchtuneError
from branchtune._experiment.plan import Jobs, Plan, Resolved, Start, held_out
from branchtune._models import Name
from branchtune._models.files import Files
from branchtune._models.solutions import contradictions
from branchtune._race.config import RaceExperiment
from branchtune._race.journal import Journal, read_history
from branchtune._race.search.goals import Goal
from branchtune._race.search.history import History, Trial
from branchtune._race.search.race import (
    AUTO_CAP,
    AUTO_PROBES,
    DECIDED_BY,
    MIN_HELD_OUT,
    BudgetEstimate,
    Effect,
    Portfolio,
    Race,
    most_seconds,
)
from branchtune._race.search.space import Space
from branchtune._scip.parameters import TIME_LIMIT, Value
from branchtune._store.keys import code_digest, digest, solving_version
from branchtune._store.released import were_ignored

MAX_WORKERS = 16
"""The default limit on workers, as those that solve at once cannot learn from each other."""


class TimedPlan(Plan):
    """The plan of an experiment whose solves are timed: a race or a comparison."""

    experiment: RaceExperiment

    @property
    def time_limit(self) -> float | None:
        own = (model.parameters.get(TIME_LIMIT, 0) for model in self.survey.checked.values())
        return self.experiment.time_limit or max(map(float, own), default=0) or None

    def changes(self) -> list[str]:
        ignored = ", ".join(were_ignored(self.experiment.scip.parameters))
        return super().changes() + [f"this release obeys {ignored}"] * (
            bool(ignored) and not self.earlier.jobs.number
        )

    @property
    def optima(self) -> dict[Name, float]:
        known = self.records.items() if isinstance(self.family, Files) else ()
        return {n: r["known_objective"] for n, r in known if r.get("known_status") == "optimal"}

    def contradictions(self, trials: Iterable[Trial]) -> list[str]:
        answers = ((t.model, t.result.status, t.result.objective, t.result.bound) for t in trials)
        return contradictions(self.records, answers)

    def job_count(self, slots: int, are_local: bool) -> int:
        return self.experiment.workers or min(slots, MAX_WORKERS)

    @property
    def workers(self) -> int:
        return (self.resolved and self.resolved.jobs.number) or self.job_count(self.cores, True)


class RacePlan(TimedPlan):
    keys = RaceExperiment
    determined_by = ("instances", "seed", "scip", "space", "time_limit", "goal")
    outputs = (["trials"], ["tuned.set", "tuned.py"])

    @property
    def held_out(self) -> list[Name]:
        return self.starts[self._key].held_out

    @cached_property
    def space(self) -> Space:
        models = self.survey.checked.values()
        fixed = {*self.experiment.scip.parameters, *(name for m in models for name in m.parameters)}
        return self.experiment.space.space(fixed, {kind for m in models for kind in m.plugins})

    @property
    def own_parameters(self) -> dict[str, Value]:
        """The config's, and those that the user's code sets alike for all models."""
        first, *others = [model.parameters for model in self.survey.checked.values()] or [{}]
        alike = {k: v for k, v in first.items() if all(own.get(k) == v for own in others)}
        return alike | self.experiment.scip.parameters

    @cached_property
    def race(self) -> Race:
        experiment, held = self.experiment, self.held_out
        return Race(
            self.space,
            [name for name in self.identities if name not in held],
            held,
            None if experiment.budget == "auto" else experiment.budget,
            self.workers,
            experiment.seed,
            self.time_limit,
            Goal.parse(experiment.goal),
            experiment.confidence,
            read_portfolios(),
            tuple(self.starts[self._key].earlier_winner),
            self.starts[self._key].failed_elsewhere,
            self.optima,
        )

    @cached_property
    def _key(self) -> str:
        """A hash of all that determines the race, except its budget."""
        experiment = self.experiment
        keys = {"scip", "space", "seed", "time_limit"}
        if experiment.goal != "time":  # stored keys leave the default out
            keys.add("goal")
        own = experiment.model_dump(include=keys)
        own |= {"depends_on": self.dependencies} if self.dependencies else {}
        own |= {"obeyed": True} if were_ignored(experiment.scip.parameters) else {}
        return digest(solving_version("race"), self.solver, list(self.identities.items()), own)

    def journal(self, key: str | None = None) -> Journal:
        return Journal(self.folder / "journals" / (key or self._key))

    @cached_property
    def fingerprint(self) -> str:
        config = self.experiment.solving_keys() | {"workers": None}
        return digest(self._key, config, vars(self.survey), code_digest())

    @cached_property
    def starts(self) -> dict[str, Start]:
        """The start of every race that this folder has seen, by key, with the latest last."""
        if self.resolved and self.resolved.races:
            return self.resolved.races
        earlier = dict(self.earlier.races)
        own = earlier.pop(self._key, None) or self._start(earlier)
        tested = [self._model_aliases(name) for name in own.held_out or self.identities]
        own.tested = [alias for aliases in tested for alias in aliases]
        own.failed_elsewhere = sum(
            History(self.journal(key).news()).failed_looks
            for key, start in earlier.items()
            if _has_met_most(start, tested)
        )
        return {**earlier, self._key: own}

    def _start(self, earlier: dict[str, Start]) -> Start:
        """A model that an earlier race trained on has shaped its winner, so it cannot test that."""
        names = list(self.identities)
        trained = {alias for start in earlier.values() for alias in start.trained}
        usual = held_out(names)
        fresh = [
            n for n in dict.fromkeys([*usual, *names]) if trained.isdisjoint(self._model_aliases(n))
        ]
        held = fresh[: len(usual)] if min(len(fresh), len(usual)) >= MIN_HELD_OUT else []
        aliases = [
            alias for name in names if name not in held for alias in self._model_aliases(name)
        ]
        winners = (self._winner(key) for key in reversed(earlier))
        return Start(held_out=held, trained=aliases, earlier_winner=next(filter(None, winners), []))

    def _model_aliases(self, name: Name) -> list[str]:
        """A file stays the same model when it is renamed, and when it is edited."""
        checked = self.survey.checked.get(identity := self.identities[name])
        return [str(name), checked.digest] if checked else [identity]

    def _winner(self, key: str) -> list[str]:
        history = History(self.journal(key).news())
        settings = [leader.setting for leader in history.leaders]
        settings += [history.finalists[budget].setting for budget in sorted(history.finalists)]
        return [*settings[-1]] if settings else []

    def check(self, cores: int | None = None) -> None:
        super().check(cores)
        if not self.space.changes:
            raise BranchtuneError("space: leaves nothing to try")

    def most_seconds(self, stage: str, worker: int, journals: list[Path]) -> float:
        """The CPU time that a worker can use in a stage, given the journals of the one before."""
        experiment, limit = self.experiment, self.experiment.time_limit
        budget = None if experiment.budget == "auto" else experiment.budget
        if stage == "probe":
            return DECIDED_BY * budget if budget else AUTO_PROBES * (limit or AUTO_CAP)
        if budget:  # a worker is used only together with all before it
            return most_seconds(budget, limit, workers=1 + worker)
        race = Race(Space([]), [], [], None, time_limit=limit, goal=Goal.parse(experiment.goal))
        return BudgetEstimate(race, read_history(journals)).budget

    def resolve(self, jobs: Jobs) -> Resolved:
        return super().resolve(jobs).model_copy(update={"races": self.starts})


def _has_met_most(start: Start, models: list[list[str]]) -> bool:
    """Whether a race's check had at least half of these models, each given by its aliases."""
    met = set(start.tested)
    return 2 * sum(not met.isdisjoint(aliases) for aliases in models) >= len(models)


SHIPPED = Path(__file__).with_name("portfolios.json")
OVERRIDE = "BRANCHTUNE_PORTFOLIOS"
"""Names another file. A benchmark uses it to tune a family with what was learnt without it."""


def read_portfolios() -> dict[str, Portfolio]:
    stored = json.loads(Path(os.environ.get(OVERRIDE) or SHIPPED).read_bytes())
    return {name: as_portfolio(fields) for name, fields in stored.items()}


def as_portfolio(fields: dict[str, Any]) -> Portfolio:
    settings = [tuple(setting.split("; ")) for setting in fields["settings"]]
    effects = {name: Effect(*effect) for name, effect in fields["effects"].items()}
    return Portfolio(settings, effects)
