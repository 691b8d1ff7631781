"""The sentences that users read, in the terminal, the report and the captions."""

from typing import Any

from branchtune._race.wording import race_answer
from branchtune._sweep.wording.curves import curves_answer, is_about_curves
from branchtune._sweep.wording.tuning import sweep_answer


def answer(tuned: dict[str, Any]) -> list[str]:
    """What a tuned.json says, with the main point first."""
    if "budget" in tuned:
        return race_answer(tuned)
    return curves_answer(tuned) if is_about_curves(tuned) else sweep_answer(tuned)
