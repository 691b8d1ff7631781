"""Shows what each threshold for a likely gain wins and risks, in races replayed on the record.

Run it as `python -m benchmarks.tuning.likely`. Every second family serves to choose the threshold,
and the others to report on it. Each family is raced as recorded, and in two forms in which no
setting gains.
"""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import fmean
from unittest.mock import patch

from benchmarks.tuning.learn import learn
from benchmarks.tuning.record import read_record
from benchmarks.tuning.replay import (
    ReplayMachine,
    race_on,
    recorded_families,
    run_stages,
    seeds_for,
    space_for,
)
from benchmarks.tuning.stand_in import StandIn
from branchtune._compare import paired
from branchtune._compare.trials import Trial
from branchtune._race.search.budget import BudgetEstimate
from branchtune._race.search.race import Race
from branchtune._race.search.recommendation import recommend
from branchtune._race.search.sequential import interim_tests
from branchtune._race.search.space import Changes
from branchtune._rules.outcome import Outcome

THRESHOLDS = (0.5, 0.8, 0.9, 0.93, 0.95, 1)
"""The one-sided confidences to try. With 1, only a confirmed gain is recommended."""
HARM = math.log(1.1)


class DefaultsAreBest(StandIn):
    """A family whose settings differ as recorded, while the defaults are as good as the best."""

    def __init__(self, trials: list[Trial]) -> None:
        super().__init__(trials)
        self._best = min(StandIn._lookup(self, trial.setting)[0] for trial in trials)

    def _lookup(self, setting: Changes) -> tuple[float, Outcome]:
        cost, like = super()._lookup(setting)
        return (max(cost - self._best, 0) if setting else 0), like


class AllAreSlower(StandIn):
    """The hardest case: every setting is 11% slower, which is harmful and hardly shows."""

    def _lookup(self, setting: Changes) -> tuple[float, Outcome]:
        _, like = super()._lookup(setting)
        return (math.log(1.11) if setting else 0), like


FORMS = (StandIn, DefaultsAreBest, AllAreSlower)


def gains_by_threshold(stand_in: StandIn, race: Race) -> list[float]:
    """The true gain of what one race recommends under each threshold, as a logarithm."""
    history = run_stages(race, ReplayMachine(stand_in, race.seed))
    tests = interim_tests(BudgetEstimate(race, history), history)
    gains = []
    for threshold in THRESHOLDS:
        large_gain = paired.LARGE_GAIN if threshold < 1 else math.inf
        confidence = min(threshold, 1 - 1e-12)
        with patch.multiple(paired, LIKELY_CONFIDENCE=confidence, LARGE_GAIN=large_gain):
            best = recommend(tests, race.space).best
        gains.append(stand_in.gain(best.setting) if best else 0)
    return gains


def one_family(options: argparse.Namespace, family: str) -> list[list[list[float]]]:
    """The gains of each form of a family, by race and threshold."""
    record = read_record()
    portfolio, space = learn(record, "time", left_out=family), space_for(family)
    found = []
    for form in FORMS:
        stand_in = form(record[family])
        seeds = seeds_for(family, options.runs)
        races = (race_on(stand_in, space, portfolio, options.solves, seed) for seed in seeds)
        found.append([gains_by_threshold(stand_in, race) for race in races])
    return found


def print_table(families: list[list[list[list[float]]]]) -> None:
    """Prints a row for each threshold, over all races of these families."""
    recorded, *without_gain = ([r for own in families for r in own[n]] for n in range(len(FORMS)))
    print("| threshold | times faster | harmful, defaults best | harmful, all 11% slower |")
    print("|---|---|---|---|")
    for column, threshold in enumerate(THRESHOLDS):
        gain = math.exp(fmean(race[column] for race in recorded))
        harms = [fmean(race[column] < -HARM for race in races) for races in without_gain]
        print(f"| {threshold:.0%} | {gain:.2f} | {harms[0]:.1%} | {harms[1]:.1%} |")


def main(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--part", choices=["choose", "report"], default="report")
    parser.add_argument("--solves", type=int, default=30, help="the budget, in untouched solves")
    parser.add_argument("--runs", type=int, default=30, help="for each family and form")
    parser.add_argument("--cores", type=int)
    options = parser.parse_args()
    families = sorted(recorded_families())[int(options.part == "report") :: 2]
    print(f"{options.runs} races on each form of {', '.join(families)}")
    with ProcessPoolExecutor(options.cores) as pool:
        print_table(list(pool.map(partial(one_family, options), families)))


if __name__ == "__main__":
    main(argparse.ArgumentParser(description=__doc__))
