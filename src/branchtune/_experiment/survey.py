"""Which of a user's files are models to solve, and what reading them showed."""

from dataclasses import dataclass, field
from typing import Any

from branchtune._common.errors import BranchtuneError
from branchtune._common.numbers import at_most
from branchtune._experiment.checker import Checker, as_checked
from branchtune._models import Files, Name
from branchtune._scip.check import Checked

_MAX_NAMED = 10


@dataclass
class Survey:
    identities: dict[Name, str] = field(default_factory=dict)
    """Each model's SHA-256, in the order that splits them."""
    checked: dict[str, Checked] = field(default_factory=dict)
    """By SHA-256."""
    skipped: dict[str, str | None] = field(default_factory=dict)
    unreadable: dict[Name, str] = field(default_factory=dict)
    copies: dict[Name, Name] = field(default_factory=dict)
    """Each with the model that stands for it."""

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Survey":
        checked = {sha: as_checked(fields) for sha, fields in saved["checked"].items()}
        return cls(**{**saved, "checked": checked})

    @property
    def notes(self) -> dict[Name, list[str]]:
        every = {name: self.checked[sha].notes for name, sha in sorted(self.identities.items())}
        return {name: notes for name, notes in every.items() if notes}


def take_survey(
    files: Files, seed: int, samples: int | None, checker: Checker, linear: bool
) -> Survey:
    survey, drawn = Survey(skipped=files.skipped()), files.drawn(seed)
    first: dict[str, Name] = {}
    found: dict[Name, str] = {}
    waiting = drawn if samples else sorted(drawn)
    while batch := waiting[: samples - len(found) if samples else None]:
        waiting = waiting[len(batch) :]
        for name, outcome in checker.check(files, batch).items():
            if isinstance(outcome, str):
                survey.unreadable[name] = outcome
                continue
            sha, checked = outcome
            survey.checked[sha] = checked
            if linear and not checked.linear:
                survey.unreadable[name] = (
                    f"{files.models[name]}: nonlinear terms are unsupported by branchtune's own "
                    "cuts, branching and node rules; leave those to SCIP"
                )
            elif (original := first.setdefault(checked.digest, name)) == name:
                found[name] = sha
            else:
                survey.copies[name] = original
    if survey.unreadable and not (files.skip_bad and found):
        causes = list(survey.unreadable.values())
        causes[1:] = [cause.partition("\n")[0] for cause in causes[1:]]  # one traceback is enough
        hint = ["To go on without them, add --skip-bad, or `skip_bad: true` under `instances`."]
        raise BranchtuneError("\n  ".join(at_most(_MAX_NAMED, causes) + (hint if found else [])))
    survey.identities = {name: found[name] for name in drawn if name in found}
    return survey
