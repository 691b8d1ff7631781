"""What a race is run on, and what it takes over from earlier races in its folder."""

import json
import os
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from branchtune._common.errors import BranchtuneError
from branchtune._compare.goals import Goal
from branchtune._compare.plan import TimedPlan
from branchtune._compare.trials import AUTO_CAP, MIN_MODELS
from branchtune._experiment.folder import Jobs, Resolved
from branchtune._experiment.plan import held_out
from branchtune._models import Name
from branchtune._race.config import RaceExperiment
from branchtune._race.journal import RaceJournal, read_history
from branchtune._race.search.budget import AUTO_PROBES, DECIDED_BY, BudgetEstimate, worker_share
from branchtune._race.search.history import History
from branchtune._race.search.race import Portfolio, Race
from branchtune._race.search.space import Space
from branchtune._scip.parameters import Value
from branchtune._store.keys import code_digest, digest, solving_version


@dataclass
class ModelSplit:
    """The split of the models that a race settles when it is first planned."""

    held_out: list[Name]
    trained: list[str]
    earlier_winner: list[str]
    tested: list[str] = field(default_factory=list)
    failed_elsewhere: int = 0
    """The tests of other races at the tested models that confirmed nothing."""


class RacePlan(TimedPlan):
    """The plan of a tuning run."""

    experiment: RaceExperiment
    keys = RaceExperiment

    @property
    def held_out(self) -> list[Name]:
        """The models that the search never sees."""
        return self.splits[self.key].held_out

    @cached_property
    def space(self) -> Space:
        """The changes that can be tried beside the user's own parameters and plugins."""
        models = self.survey.checked.values()
        fixed = {*self.experiment.scip.parameters, *(name for m in models for name in m.parameters)}
        plugins = {kind for model in models for kind in model.plugins}
        has_integers = not models or any(model.size.integers for model in models)
        return self.experiment.space.space(fixed, plugins, has_integers)

    @property
    def own_parameters(self) -> dict[str, Value]:
        """The user's fixed SCIP parameters: the config's, and those that their code sets to the
        same value on all models."""
        first, *others = [model.parameters for model in self.survey.checked.values()] or [{}]
        alike = {k: v for k, v in first.items() if all(own.get(k) == v for own in others)}
        return alike | self.experiment.scip.parameters

    @cached_property
    def race(self) -> Race:
        """The tuning problem as the search needs it: search space, models, goal and budget."""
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
            tuple(self.splits[self.key].earlier_winner),
            self.splits[self.key].failed_elsewhere,
            self.optima,
        )

    @cached_property
    def key(self) -> str:
        """A hash of all that determines the tuning run's solves, except its budget."""
        return digest(*self.key_parts())

    def key_parts(self) -> list[Any]:
        """The versions, models and config keys that identify a tuning run, which `key` hashes."""
        experiment = self.experiment
        names = {"scip", "space", "seed", "time_limit"}
        if experiment.goal != "time":
            names.add("goal")
        keys = experiment.model_dump(include=names)
        if self.code.dependencies:
            keys["depends_on"] = self.code.dependencies
        return [solving_version("race"), self.solver, list(self.identities.items()), keys]

    def journal(self, key: str | None = None) -> RaceJournal:
        """The log of this tuning run's solves, or of the earlier run in the folder with that
        `key`."""
        return RaceJournal(self.folder / "journals" / (key or self.key))

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the models, config and code that the tuning run's result depends on."""
        config = self.experiment.solving_keys() | {"workers": None}
        return digest(self.key, config, vars(self.survey), code_digest())

    @cached_property
    def splits(self) -> dict[str, ModelSplit]:
        """The split into training and held-out models of every tuning run in this folder, by key,
        with the latest last."""
        is_resolved = bool(self.resolved and self.resolved.races)
        stored = self.resolved.races if self.resolved and is_resolved else self.earlier.races
        earlier = {key: ModelSplit(**split) for key, split in stored.items()}
        if is_resolved:
            return earlier
        own = earlier.pop(self.key, None) or self._new_split(earlier)
        tested = [self._model_aliases(name) for name in own.held_out or self.identities]
        own.tested = [alias for aliases in tested for alias in aliases]
        own.failed_elsewhere = sum(
            History(self.journal(key).new_events()).failed_tests
            for key, split in earlier.items()
            if _has_met_most(split, tested)
        )
        return {**earlier, self.key: own}

    def _new_split(self, earlier: dict[str, ModelSplit]) -> ModelSplit:
        """Splits the models into training and held-out ones, and never holds out one that an
        earlier tuning run trained on."""
        names = list(self.identities)
        trained = {alias for split in earlier.values() for alias in split.trained}
        usual = held_out(names)
        fresh = [
            n for n in dict.fromkeys([*usual, *names]) if trained.isdisjoint(self._model_aliases(n))
        ]
        held = fresh[: len(usual)] if min(len(fresh), len(usual)) >= MIN_MODELS else []
        aliases = [
            alias for name in names if name not in held for alias in self._model_aliases(name)
        ]
        winners = (self._winner(key) for key in reversed(earlier))
        return ModelSplit(
            held_out=held, trained=aliases, earlier_winner=next(filter(None, winners), [])
        )

    def _model_aliases(self, name: Name) -> list[str]:
        """The identifiers by which a model is recognised after it is renamed or edited: its name
        and the hash of its content."""
        identity = self.identities[name]
        checked = self.survey.checked.get(identity)
        return [str(name), checked.digest] if checked else [identity]

    def _winner(self, key: str) -> list[str]:
        """The changes of the best setting of the earlier tuning run with this key, if it had
        one."""
        history = History(self.journal(key).new_events())
        settings = [leader.setting for leader in history.leaders]
        settings += [history.finalists[budget].setting for budget in sorted(history.finalists)]
        return [*settings[-1]] if settings else []

    def validate(self) -> None:
        """Raises if there is no change left to try."""
        super().validate()
        if not self.space.changes:
            raise BranchtuneError("space: leaves nothing to try")

    def most_seconds(self, stage: str, worker: int, workers: int, journals: list[Path]) -> float:
        """The CPU time that a worker can use in a stage, given the journals of the one before."""
        experiment, limit = self.experiment, self.experiment.time_limit
        budget = None if experiment.budget == "auto" else experiment.budget
        if stage == "probe":
            return DECIDED_BY * budget if budget else AUTO_PROBES * (limit or AUTO_CAP)
        if budget:  # a worker is used only together with all before it
            return worker_share(budget, workers=1 + worker)
        race = Race(Space([]), [], [], None, time_limit=limit, goal=Goal.parse(experiment.goal))
        automatic = BudgetEstimate(race, read_history(journals))
        return automatic.extended if stage == "check" else automatic.total

    def resolve(self, jobs: Jobs) -> Resolved:
        """The plan in the form that is stored for the jobs, with each tuning run's split of
        models."""
        races = {key: asdict(split) for key, split in self.splits.items()}
        return super().resolve(jobs).model_copy(update={"races": races})


def _has_met_most(split: ModelSplit, models: list[list[str]]) -> bool:
    """Whether an earlier tuning run's final check used at least half of `models`, each given by its
    identifiers."""
    met = set(split.tested)
    return 2 * sum(not met.isdisjoint(aliases) for aliases in models) >= len(models)


SHIPPED = Path(__file__).with_name("portfolios.json")
OVERRIDE = "BRANCHTUNE_PORTFOLIOS"
"""Names another file. A benchmark uses it to tune a family with what was learnt without it."""


def read_portfolios() -> dict[str, Portfolio]:
    """The first settings to try, for each goal."""
    stored = json.loads(Path(os.environ.get(OVERRIDE) or SHIPPED).read_bytes())
    return {
        goal: [tuple(setting.split("; ")) for setting in settings]
        for goal, settings in stored.items()
    }
