"""Which of a user's files are models to solve, and what reading them showed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from branchtune._common.errors import BranchtuneError
from branchtune._models import Files, Name
from branchtune._scip.check import Checked, Size, check_model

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
        checked = {
            sha: Checked(Size(*size), *rest) for sha, (size, *rest) in saved["checked"].items()
        }
        return cls(**{**saved, "checked": checked})

    @property
    def notes(self) -> dict[Name, list[str]]:
        every = {name: self.checked[sha].notes for name, sha in sorted(self.identities.items())}
        return {name: notes for name, notes in every.items() if notes}


def take_survey(
    files: Files, seed: int, samples: int | None, known: Mapping[str, Checked], linear: bool
) -> Survey:
    """Parses each model at most once, and not at all if its content is `known`."""
    survey, drawn = Survey(skipped=files.skipped()), files.drawn(seed)
    first: dict[str, Name] = {}
    found: dict[Name, str] = {}
    for name in drawn if samples else sorted(drawn):
        try:
            sha = files.sha256(name)
            checked = survey.checked.get(sha) or known.get(sha)
            survey.checked[sha] = checked = checked or check_model(files.problem(name, {}))
            if linear and not checked.linear:
                raise BranchtuneError(
                    f"{files.models[name]}: nonlinear terms are unsupported by branchtune's own "
                    "cuts, branching and node rules; leave those to SCIP"
                )
        except BranchtuneError as error:
            survey.unreadable[name] = str(error)
            continue
        if (original := first.setdefault(checked.digest, name)) == name:
            found[name] = sha
        else:
            survey.copies[name] = original
        if len(found) == samples:
            break
    if survey.unreadable and not (files.skip_bad and found):
        causes = list(survey.unreadable.values())
        more = [f"and {len(causes) - _MAX_NAMED} more"] * (len(causes) > _MAX_NAMED)
        hint = ["To go on without them, add --skip-bad, or `skip_bad: true` under `instances`."]
        raise BranchtuneError("\n  ".join([*causes[:_MAX_NAMED], *more, *hint * bool(found)]))
    survey.identities = {name: found[name] for name in drawn if name in found}
    return survey
