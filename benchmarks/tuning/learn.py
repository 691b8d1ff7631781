"""Learns the portfolios from the record, and writes the file that branchtune ships."""

import argparse
import json
import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.tuning.families import kin
from benchmarks.tuning.record import LISTED, SPACE, read_record
from branchtune._compare import goals
from branchtune._compare.trials import Trial
from branchtune._race.plan import SHIPPED
from branchtune._race.search.history import History
from branchtune._race.search.space import Changes
from branchtune._race.search.surrogate import Observation, Surrogate
from branchtune._rules.outcome import CAPPED, TIMED_OUT, Point, integral

MEASURES = {
    **dict.fromkeys(("time", "gap", "first-solution"), goals.SECONDS),
    "unfinished": goals.INTEGRAL,
    "objective": goals.OBJECTIVE_GAP,
    "bound": goals.BOUND_GAP,
}
_SETTINGS, _LONGEST, _WIDELY_RUN, _SOFT = 9, 6, 4, 0.1
_MOST_SOLVES = 200
_SHORT = 0.15
"""A family that SCIP finishes stands in for a hard one, under a limit of this share of its time."""


class RecordedFamily(NamedTuple):
    seen: list[Observation]
    weight: float


def at(course: Sequence[Point], seconds: float) -> Point:
    return next((point for point in reversed(course) if point.seconds <= seconds), Point())


def reaches(course: Sequence[Point], gap: float) -> float | None:
    """When the gap first was that small."""
    return next((point.seconds for point in course if point.gap <= gap), None)


def _as_if(trial: Trial, name: str, limit: float) -> Trial:
    """The solve as it would have ended under another goal."""
    result, course = trial.result, trial.result.course
    if name == "time":
        return trial
    if MEASURES[name] == goals.SECONDS:
        found = next((point.seconds for point in course if point.primal is not None), None)
        when = reaches(course, 0.05 if trial.budget else 0.01) if name == "gap" else found
        reached = result._replace(status="optimal", seconds=when or 0)
        return trial if when is None else trial._replace(result=reached)
    done = result.status != CAPPED and result.seconds <= limit
    end, area = at(course, limit), integral(course, min(limit, result.seconds if done else limit))
    status = result.status if done else TIMED_OUT
    result = result._replace(status=status, objective=end.primal, bound=end.dual, integral=area)
    return trial._replace(result=result)


def observed(label: str, trials: list[Trial], name: str) -> RecordedFamily:
    baseline = {t.model: t.result.seconds for t in trials if not t.setting}
    trials = [_as_if(t, name, t.budget or _SHORT * baseline[t.model]) for t in trials]
    costs = goals.GoalCosts(goals.Goal(), MEASURES[name], History(trials))
    floor = 0.01 if name in ("objective", "bound") else 0  # or one closed gap would outweigh all
    seen = [
        Observation(
            t.setting, t.model, "", math.log(costs.penalised(t) + floor), costs.is_stopped(t)
        )
        for number, t in enumerate(trials)
        if number < _MOST_SOLVES or t.setting in LISTED
    ]
    # A single model is less than a family, and the hard families are what hard goals are for.
    weight = 0.35 if "/" in label else 4 if trials[0].budget else 1
    return RecordedFamily(seen, weight)


def _settings(families: list[RecordedFamily]) -> list[Changes]:
    """Chooses settings greedily: each most lowers the mean cost of each family's best so far."""
    weights = np.array([family.weight for family in families]) / sum(f.weight for f in families)
    surrogates = [Surrogate(list(SPACE.changes), f.seen) for f in families]

    # Only what several families have run: a surrogate's own best point is mostly its error.
    runs = Counter(setting for family in families for setting in {o.setting for o in family.seen})
    pool = sorted(s for s, count in runs.items() if count >= _WIDELY_RUN and 0 < len(s) <= _LONGEST)
    pool = [setting for setting in pool if not SPACE.rule_in(setting)]
    table = np.array([surrogate.against((), pool)[0] for surrogate in surrogates])
    chosen, so_far = [], np.zeros((len(table), 1))
    for _ in range(_SETTINGS):
        # A soft minimum, so that the second-best setting of a family still counts for something.
        with_each = -_SOFT * np.logaddexp(-table / _SOFT, -so_far / _SOFT)
        best = next(n for n in np.argsort(weights @ with_each) if pool[n] not in chosen)
        chosen.append(pool[best])
        so_far = with_each[:, [best]]
    return chosen


def learn(record: dict[str, list[Trial]], name: str, left_out: str = "") -> list[Changes]:
    """The portfolio for one goal, from all recorded families but one and its kin."""
    families = [
        observed(label, trials, name)
        for label, trials in record.items()
        if label not in kin(left_out)
        and len(trials) > 5
        and not (name == "time" and trials[0].budget)
    ]
    return _settings(families)


def write_portfolios(path: Path, names: list[str], left_out: str = "") -> None:
    """Learns the portfolios of some goals, and writes them as branchtune reads them."""
    record = read_record()
    texts = {name: ["; ".join(each) for each in learn(record, name, left_out)] for name in names}
    path.write_text(json.dumps(texts, indent=1) + "\n")


def main(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--without", default="", metavar="FAMILY")
    parser.add_argument("--output", type=Path, default=SHIPPED)
    options = parser.parse_args()
    write_portfolios(options.output, list(MEASURES), options.without)
