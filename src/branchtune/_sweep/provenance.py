"""What a sweep's figure or table says about itself: its solver, its instances and their family."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple, cast

from branchtune._common.numbers import count
from branchtune._store.results import Results
from branchtune._sweep.config import SweepExperiment, experiment_of
from branchtune._sweep.paper import departures_text
from branchtune._sweep.verdict import Counts, Stopped, SweepVerdict, has_penalties
from branchtune._sweep.wording import UNITS, hidden_effect

_LONGEST_VALUE = 60
_RECORDS_OF_A_DRAW = ("sha256", "draw", "weights", "variables")
"""The columns of instances.parquet that tell instances apart, with the most telling first."""


def solver_of(results: Results) -> str:
    """The solver and its version, such as `SCIP 10.0.2`."""
    return str(results.manifest["versions"]["solver"]).partition(",")[0]


class Provenance(NamedTuple):
    """What a figure or a table was measured on: the solver, the instances and the limits."""

    experiment: SweepExperiment
    solver: str
    family: str
    counts: Counts
    stopped: Stopped
    departures: dict[str, str]
    averaged: int
    """The instances that the curves are over."""
    unreadable: int

    @property
    def left_out(self) -> int:
        """The number of instances that the curves leave out."""
        return self.counts["all"] - self.averaged

    def of_all_instances(self) -> "Provenance":
        """A copy that counts no instance as left out, for a figure that shows even
        unfinished ones."""
        return self._replace(averaged=self.counts["all"])

    def caption(self) -> str:
        """The sentences that name the solver, the instances, the limits and the reading."""
        sentences = [f"{self.solver}, {self.instances()}.", self.limit()]
        sentences += hidden_effect(self.stopped["share"], self.left_out)
        sentences.append(f"Family: {self.family}.")
        if self.experiment.arguments:
            pairs = (f"{name}={value:g}" for name, value in self.experiment.arguments.items())
            sentences.append(f"Where not swept: {', '.join(pairs)}.")
        if self.departures:
            sentences.append(departures_text(self.departures))
        return " ".join(sentences)

    def instances(self) -> str:
        """A caption's phrase on the instances, such as `16 of 20 instances, without 4 that no
        setting finished`."""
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
        """A caption's sentence on the node and time limits, and how a stopped solve counts."""
        experiment, unit = self.experiment, UNITS[self.experiment.cost]
        if experiment.is_about_gaps:
            if experiment.node_limit is None:
                return "A solve has no node limit."
            return f"A solve stops after {count(experiment.node_limit, 'node')}."
        if experiment.cap:
            return f"A stopped solve counts as {experiment.cap:,} {unit}."
        if self.stopped["share"] or self.left_out:
            return f"A stopped solve counts as the most {unit} of any solve."
        return "No solve was stopped."

    def as_label(self, label: str) -> str:
        """An axis's label, which says if limits make the averages lower bounds or inflate them."""
        if has_penalties(self.stopped):
            return f"{label} (with penalties)"
        return f"{label} (at least)" if self.stopped["are_lower_bounds"] else label


def provenance(results: Results, tuned: SweepVerdict | None = None) -> Provenance:
    """Collects what a sweep's captions state: its solver, instances and limits.

    `tuned` is the content of tuned.json, for the job that has yet to write that file.
    """
    tuned = tuned or cast(SweepVerdict, results.tuned)
    experiment = experiment_of(results)
    return Provenance(
        experiment=experiment,
        solver=solver_of(results),
        family=_family(experiment),
        counts=tuned["instances"],
        stopped=tuned["stopped"],
        departures=tuned["departures"],
        averaged=tuned["instances"]["averaged"],
        unreadable=len(results.manifest.get("unreadable_files", {})),
    )


def _family(experiment: SweepExperiment) -> str:
    """The family with every key that differs from its default, such as `chvatal (items=35)`."""
    family = experiment.instances
    keys = family.model_dump(mode="json", exclude={"family"}, exclude_defaults=True)
    pairs = [f"{key}={_short(value)}" for key, value in keys.items()]
    return f"{family.family} ({', '.join(pairs)})" if pairs else family.family


def _short(value: object) -> str:
    """A key's value, shortened for a caption."""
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
    """A text that identifies each of an experiment's instances, to compare between experiments."""
    instances = results.instances
    column = next(name for name in _RECORDS_OF_A_DRAW if name in instances)
    return {repr(list(value) if column == "weights" else value) for value in instances[column]}
