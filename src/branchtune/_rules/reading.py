"""Two readings of the paper: its formulas as written, and those that give its published curves."""

from typing import Any, Literal

from pydantic import Field

from branchtune._common.section import Section

READINGS: dict[str, dict[str, str]] = {
    "text": {"parallelism_formula": "cosine", "cutoff_formula": "quotient", "cut_ties": "first"},
    "published": {"parallelism_formula": "angle", "cutoff_formula": "product", "cut_ties": "last"},
}


def _as_written(key: str, description: str) -> Any:
    """Left out of dumps unless it departs, so that the keys of stored solves stay the same."""
    default = READINGS["text"][key]
    return Field(default, description=description, exclude_if=lambda value: value == default)


class Reading(Section):
    """How branchtune's cut selector reads the paper."""

    parallelism_formula: Literal["cosine", "angle"] = _as_written(
        "parallelism_formula", "`angle` prefers the cut that is least parallel to the objective"
    )
    cutoff_formula: Literal["quotient", "product"] = _as_written(
        "cutoff_formula", "`product` multiplies where directed cutoff divides"
    )
    cut_ties: Literal["first", "last"] = _as_written("cut_ties", "which of equal cuts wins")

    @property
    def departures(self) -> dict[str, str]:
        """The keys that differ from the text, with their values."""
        text = READINGS["text"]
        return {key: getattr(self, key) for key in text if getattr(self, key) != text[key]}
