"""The units in which a sweep is solved and stored."""

from typing import NamedTuple

from branchtune._experiment.plan import held_out
from branchtune._models import Name
from branchtune._store.keys import digest, solving_version
from branchtune._sweep.config import SweepExperiment


class Task(NamedTuple):
    """One repeat of one instance: its whole grid, or untouched SCIP."""

    instance: Name
    identity: str
    repeat: int
    baseline: bool
    seed: int
    key: str
    given_up_key: str | None = None
    """For a result with gaps. A whole one is the same with or without giving up."""
    needs_bounds: bool = False
    """Whether a stored result without them has to be solved again."""

    @property
    def keys(self) -> list[str]:
        return [key for key in (self.key, self.given_up_key) if key]

    def __str__(self) -> str:
        repeat = f", repeat {self.repeat}" if self.repeat else ""
        return f"instance {self.instance}{repeat}" + (
            " with SCIP's defaults" if self.baseline else ""
        )


def tasks_of(experiment: SweepExperiment, identities: dict[Name, str], scip: str) -> list[Task]:
    solver = (
        solving_version("sweep"),
        scip,
        experiment.limits,
        *filter(None, [experiment.dependencies]),
    )
    sweeps = [(sweep.mixes, sweep.step) for sweep in experiment.sweeps]
    own = (
        experiment.setup.model_dump(),
        sweeps,
        experiment.reuse,
        *filter(None, [experiment.code]),
    )
    recipe, giving_up = digest(*own, None), digest(*own, experiment.give_up_after)
    names, limit = list(identities), experiment.baseline_samples
    with_baseline = set(names if limit is None else held_out(names)[:limit])
    seeds = [0] + [
        1 + int(digest(experiment.seed, repeat), 16) % 10**9
        for repeat in range(1, experiment.repeats)
    ]
    return [
        Task(
            name,
            identity,
            repeat,
            baseline,
            seed,
            digest(solver, identity, seed, baseline or recipe),
            None if baseline or giving_up == recipe else digest(solver, identity, seed, giving_up),
            experiment.is_about_gaps,
        )
        for name, identity in identities.items()
        for repeat, seed in enumerate(seeds)
        for baseline in (False, True)
        if not baseline or name in with_baseline
    ]
