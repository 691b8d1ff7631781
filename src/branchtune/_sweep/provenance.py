"""What a sweep's figure or table says about itself: its solver, its instances and their family."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from branchtune._common.numbers import count
from branchtune._store.results import Results
from branchtune._sweep.config import SweepExperiment, experiment_of
from branchtune._sweep.on_cplex import GUESSED_NODE_LIMIT
from branchtune._sweep.verdict import Counts
from branchtune._sweep.wording import UNITS

_LONGEST_VALUE = 60
_RECORDS_OF_A_DRAW = ("sha256", "draw", "weights", "variables")
"""The columns of instances.parquet that tell instances apart, with the most telling first."""


def solver_of(results: Results) -> str:
    """The solver and its version, such as `SCIP 10.0.2`."""
    return str(results.manifest["versions"]["solver"]).partition(",")[0]


def averages_all_instances(results: Results) -> bool:
    """Whether its curves also count the instances that no setting finishes, as the paper's do."""
    return experiment_of(results).solver == "cplex"


class Provenance(NamedTuple):
    experiment: SweepExperiment
    solver: str
    family: str
    counts: Counts
    averaged: int
    """The instances that the curves are over."""
    unreadable: int

    @property
    def left_out(self) -> int:
        return self.counts["all"] - self.averaged

    def of_all_instances(self) -> "Provenance":
        """For a figure that also shows the instances that no setting finishes."""
        return self._replace(averaged=self.counts["all"])

    def caption(self) -> str:
        text = f"{self.solver}, {self.instances()}. {self.limit()} Family: {self.family}."
        pairs = (f"{name}={value:g}" for name, value in self.experiment.arguments.items())
        arguments = ", ".join(pairs)
        return f"{text} Where not swept: {arguments}." if arguments else text

    def instances(self) -> str:
        """Such as `16 of 20 instances, without 4 that no setting finished`."""
        everything = count(self.counts["all"], "instance")
        if self.left_out:
            text = f"{self.averaged:,} of {everything}, "
            text += f"without {self.left_out:,} that no setting finished"
        else:
            text = f"{everything}, none left out" if not self.unreadable else everything
        if given_up := self.counts["given_up"]:
            text += f" ({given_up:,} given up after {self.experiment.give_up_after} tries)"
        if self.experiment.repeats > 1:
            text += f", each with {self.experiment.repeats} seeds"
        if self.unreadable:
            text += f"; {count(self.unreadable, 'file')} could not be read"
        return text

    def limit(self) -> str:
        experiment = self.experiment
        if experiment.is_about_gaps:
            return f"A solve stops after {count(experiment.node_limit, 'node')}."
        text = f"A stopped solve counts as {experiment.cap:,} {UNITS[experiment.cost]}"
        if experiment.solver == "cplex" and experiment.cap == GUESSED_NODE_LIMIT:
            return f"{text}, our guess at the paper's limit."
        return f"{text}."


def provenance(results: Results, counts: Counts | None = None) -> Provenance:
    """`counts` are those of tuned.json, for the job that has yet to write that file."""
    experiment = experiment_of(results)
    known: Counts = counts or results.tuned["instances"]
    return Provenance(
        experiment=experiment,
        solver=solver_of(results),
        family=_family(experiment),
        counts=known,
        averaged=known["all"] if averages_all_instances(results) else known["solvable"],
        unreadable=len(results.manifest.get("unreadable_files", {})),
    )


def _family(experiment: SweepExperiment) -> str:
    """The family with every key that differs from its default, such as `chvatal (items=35)`."""
    family = experiment.instances
    keys = family.model_dump(mode="json", exclude={"family"}, exclude_defaults=True)
    pairs = [f"{key}={_short(value)}" for key, value in keys.items()]
    return f"{family.family} ({', '.join(pairs)})" if pairs else family.family


def _short(value: object) -> str:
    text = f"{value:.10g}" if isinstance(value, float) else str(value)
    if isinstance(value, list | dict):
        return textwrap.shorten(text, _LONGEST_VALUE)
    return text


def shared_draws(experiments: Sequence[Results]) -> str:
    """A sentence on whether experiments that are drawn side by side solved the same instances."""
    draws = [_draws(results) for results in experiments]
    common = len(set.intersection(*draws))
    if all(len(some) == common for some in draws):
        return "All experiments use the same draws."
    if common:
        return (
            f"Only {count(common, 'draw')} of these {'is' if common == 1 else 'are'} common to all "
            "experiments, so a difference between them may be chance."
        )
    return "The experiments do not share their draws, so a difference between them may be chance."


def _draws(results: Results) -> set[str]:
    instances = results.instances
    column = next(name for name in _RECORDS_OF_A_DRAW if name in instances)
    return {repr(list(value) if column == "weights" else value) for value in instances[column]}
