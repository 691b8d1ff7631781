"""A plan: an experiment with its instances, its folder, and the keys of its stored work."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import ClassVar

from branchtune._common.errors import BranchtuneError
from branchtune._common.processes import all_cores
from branchtune._experiment.config import Experiment
from branchtune._experiment.folder import Jobs, Resolved, is_damaged, last_plan, manifest_in
from branchtune._experiment.provenance import CHANGED, CodeWatch, UserCode
from branchtune._experiment.survey import Checker, Survey, take_survey
from branchtune._models import Files, Name, Problem, Record
from branchtune._models.family import Family, OwnFamily
from branchtune._scip.check import Checked, model_digest
from branchtune._scip.library import captured_output
from branchtune._scip.model import build
from branchtune._store.files import FORMAT_VERSION, Log
from branchtune._store.keys import CHECKING_VERSION, digest, solving_version


@dataclass(frozen=True, eq=False)
class Plan(ABC):
    """An experiment with its instances, its results folder and the hashes of its stored solves.

    What is not `resolved` yet is worked out on first use, so that planning reads no model.
    """

    experiment: Experiment
    results: Path
    resolved: Resolved | None = None
    cores: int | None = None
    """The cores on which its models are checked and solved, where the run knows them."""
    stored_records: dict[Name, Record] | None = None
    """The rows of instances.parquet, once a job has read them."""

    keys: ClassVar[type[Experiment]]

    @property
    def folder(self) -> Path:
        """The experiment's folder of results."""
        return self.results / self.experiment.name

    @cached_property
    def earlier(self) -> Resolved:
        """The record of the last run in the experiment's folder, which is empty if there
        was none."""
        return last_plan(self.folder)

    @property
    def solver(self) -> str:
        """The name and version of the solver."""
        return self.resolved.solver if self.resolved else self.experiment.installed_solver()

    @cached_property
    def code(self) -> UserCode:
        """The state of the user's code, and of the files that it reads."""
        if self.resolved:
            return UserCode(self.experiment, self.folder, self.resolved.edits)
        return UserCode.as_it_is_now(self.experiment, self.folder)

    @cached_property
    def drawn_as(self) -> str:
        """The name that seeds the family's random instances, if an earlier run fixed it, or ""."""
        name = (self.resolved or self.earlier).drawn_as
        return name if name == self.experiment.instances.family else ""

    @cached_property
    def family(self) -> Family:
        """The family that its instances come from."""
        family = self.experiment.instances
        return family.drawn_as(self.drawn_as) if isinstance(family, OwnFamily) else family

    @cached_property
    def survey(self) -> Survey:
        """The result of reading the user's model files: which to solve, and which are left out."""
        return self.resolved.survey if self.resolved else survey_of(self)

    @cached_property
    def identities(self) -> dict[Name, str]:
        """For each instance, a text that changes whenever the instance does."""
        if isinstance(self.family, Files):
            return self.survey.identities
        return self.family.identities(self.experiment.seed, self.experiment.samples)

    @cached_property
    def records(self) -> dict[Name, Record]:
        """Each instance's row of instances.parquet, from which it can be built."""
        if self.stored_records is not None:
            return self.stored_records
        records = {name: self.family.record(self.experiment.seed, name) for name in self.identities}
        if isinstance(self.family, Files):
            return {name: {"sha256": self.identities[name], **records[name]} for name in records}
        return records

    def problem(self, name: Name) -> Problem:
        """One instance, ready to be solved."""
        return self.survey.as_stated(name, self.experiment.instances.load(name, self.records[name]))

    @cached_property
    def solving_key(self) -> str:
        """A hash that changes whenever the results of the solves may.

        It reads no model, so Snakemake's rules can have it as a parameter.
        """
        if self.resolved:
            return self.resolved.solving_key
        families = [self.experiment.instances, *self.experiment.other_families().values()]
        files = [each.listing() if isinstance(each, Files) else each.code for each in families]
        keys = self.experiment.solving_keys()
        return digest(FORMAT_VERSION, keys, self.code.digest, reader_of(self), files)

    def resolve(self, jobs: Jobs) -> Resolved:
        """The content of survey.json: all that later jobs need, so that none rechecks the
        models."""
        return Resolved(
            experiment=self.experiment.solving_keys(),
            solver=self.solver,
            code=self.code.digest,
            reader=reader_of(self),
            solving_key=self.solving_key,
            jobs=jobs,
            survey=self.survey,
            edits=dict(self.code.edits),
            drawn_as=self.drawn_as,
        )

    def validate(self) -> None:
        """Finds every mistake that can be found before solving."""
        _validate(self)

    @property
    @abstractmethod
    def held_out(self) -> list[Name]:
        """The names of the test instances, which play no part in choosing a setting."""

    @property
    @abstractmethod
    def fingerprint(self) -> str:
        """A hash that changes whenever the tables would."""


def reader_of(plan: Plan) -> list[str]:
    """The versions and hashes that the result of checking a model file depends on.

    They are those of our reading and checking code, the solver, and the files that the user's code
    reads.
    """
    return [solving_version("reading"), plan.solver, CHECKING_VERSION + plan.code.dependencies]


def unfinished_check(plan: Plan) -> Path:
    """The folder in which an interrupted check of the models keeps its findings."""
    return plan.folder / f".checking-{digest(reader_of(plan))}"


def survey_of(plan: Plan) -> Survey:
    """Reads and checks the user's model files. For generated instances the result is empty."""
    experiment, files = plan.experiment, plan.experiment.instances
    if not isinstance(files, Files):
        return Survey()
    known: dict[str, Checked] = {}
    if plan.earlier.reader == reader_of(plan):
        for survey in (plan.earlier.survey, *plan.earlier.formulations.values()):
            known |= survey.checked
    checker = Checker(
        known, Log(unfinished_check(plan)), min(plan.cores or all_cores(), all_cores())
    )
    return take_survey(
        files, experiment.seed, experiment.samples, checker, experiment.has_own_rules
    )


def _validate(plan: Plan) -> None:
    """Raises for results of a newer release, missing code, bad models, or a user's family that
    gives different models for one seed."""
    manifest_in(plan.folder)
    plan.experiment.require_its_files()
    if not plan.identities:
        raise BranchtuneError("instances: has none")
    family = plan.experiment.instances
    if isinstance(family, Files):
        family.lacking()
    if isinstance(family, OwnFamily):
        problem = family.problem(0, family.record(plan.experiment.seed, 0))
        if _digest_of(problem) != _digest_of(problem):
            raise BranchtuneError(
                f"{family.family} gives another model each time; draw only from its `rng`"
            )


def _digest_of(problem: Problem) -> str:
    """Builds a problem's SCIP model, and returns a hash of the model."""
    with captured_output(), build(problem) as (model, _):
        return model_digest(model)


def watch_the_code(plan: Plan) -> CodeWatch:
    """Starts to record the files that the user's code reads in this job.

    It raises if that code has changed since the run began.
    """
    watch = CodeWatch(plan.code)
    if plan.resolved and plan.code.digest != plan.resolved.code:
        raise BranchtuneError(f"your code or a file in `depends_on` {CHANGED}")
    return watch


def is_current(plan: Plan) -> bool:
    """Whether the tables on disk were made with this very plan, and are undamaged."""
    is_this_plans = manifest_in(plan.folder).get("fingerprint") == plan.fingerprint
    return is_this_plans and not is_damaged(plan.folder)


def held_out(names: list[Name]) -> list[Name]:
    """The test instances among `names`, which are every second one."""
    return names[1::2]
