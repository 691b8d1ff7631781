"""Replays races on the record, as they are and with each mechanism taken away in turn."""

import argparse
import math
import random
from collections import Counter
from collections.abc import Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from statistics import fmean, stdev
from typing import NamedTuple
from unittest.mock import patch

from benchmarks.tuning.as_comparison import end_in_a_comparison
from benchmarks.tuning.families import shaped_by
from benchmarks.tuning.forest import Forest
from benchmarks.tuning.learn import learn
from benchmarks.tuning.record import SPACE, read_record
from benchmarks.tuning.stand_in import StandIn
from branchtune._compare.trials import Trial
from branchtune._experiment.verdict import RECOMMENDED
from branchtune._race.judge import judge_race
from branchtune._race.search import STAGES, explore, state
from branchtune._race.search.history import Event, History
from branchtune._race.search.race import Portfolio, Race
from branchtune._race.search.space import Changes, Space
from branchtune._race.search.stages import run_stage
from branchtune._race.search.worker import RaceWorker
from branchtune._race.space import RULES, names_for
from branchtune._race.verdict import Answer, Findings

_MODELS = 10
_COLUMNS = (
    "the race",
    "times faster",
    "against as shipped",
    "parameters alone",
    "against as shipped",
    "before the check",
    "confirmed",
    "likely",
)
_NO_RULES, _NO_LIST, _COMPARISON = "no rules", "no list of settings", "ending in a comparison"
VARIANTS = {
    "as shipped": [],
    _NO_RULES: [],
    _NO_LIST: [],
    "no capping": [(explore, "CAP_FACTOR", 100), (explore, "CAP_FACTOR_ON_BASELINE", 100)],
    "the list alone": [(explore, "_neighbours", lambda *_: set())],
    _COMPARISON: [],
    "scikit-learn's forest as the model": [(state, "Surrogate", Forest)],
}


class ReplayedRace(NamedTuple):
    """The true gains of a race's answers, as logarithms."""

    recommended: float
    plain: float
    """Of the recommended parameters alone."""
    found: float
    """Of the search's best setting, whatever the check says of it."""
    verdict: str
    """Of the recommended setting against the defaults."""


class ReplayMachine:
    """One worker's machine, whose solves a stand-in makes up."""

    name = ""

    def __init__(self, stand_in: StandIn, run: int) -> None:
        self.solve, self.events = partial(stand_in.solve, run), list[Event]()
        self.record, self.board = self.events.append, self

    def post(self, claim: object) -> None:
        """One worker has nobody to tell."""

    def read(self) -> list[object]:
        return []

    def now(self) -> float:
        return len(self.events)

    def pause(self, seconds: float) -> None:
        raise NotImplementedError  # one worker waits for no other

    def new_events(self) -> Iterable[Event]:
        return []


def recorded_families() -> list[str]:
    """The families that have rules on record."""
    record = read_record()
    return [name for name in record if any(SPACE.rule_in(t.setting) for t in record[name])]


def seeds_for(family: str, runs: int) -> list[int]:
    """The seeds of a family's races, which all variants share."""
    lot = random.Random(family)
    return [lot.randrange(10**6) for _ in range(runs)]


def race_on(
    stand_in: StandIn, space: Space, portfolio: Portfolio, solves: int | None, run: int
) -> Race:
    """A race with the time of so many solves of the baseline, or with an automatic budget."""
    models = range(_MODELS)
    budget = solves and solves * fmean(stand_in.seconds(run, model) for model in models)
    return Race(space, models[::2], models[1::2], budget, seed=run, portfolios={"time": portfolio})


def run_stages(race: Race, machine: ReplayMachine, stages: Sequence[str] = STAGES) -> History:
    """Runs a race on from the machine's events."""
    worker = RaceWorker(race, "", 0, machine)
    worker.history = History(machine.events)
    for worker.stage in stages:
        worker.refresh()
        run_stage(worker)
    return worker.history


def setting_of(answer: Answer) -> Changes:
    """The changes of an answer, whether or not it is recommended."""
    return tuple(change["change"] for change in answer["changes"])


def outcome_of(stand_in: StandIn, found: Findings) -> ReplayedRace:
    """What a race's answers truly gain."""
    with_rule = found["with_rule"]
    best = with_rule if with_rule and with_rule["verdict"] in RECOMMENDED else found

    def recommended_gain(answer: Answer) -> float:
        return stand_in.gain(setting_of(answer)) if answer["verdict"] in RECOMMENDED else 0

    verdict = "gain" if best["reason"] == "may_add_nothing" else best["verdict"]
    searched = stand_in.gain(setting_of(with_rule or found))
    return ReplayedRace(recommended_gain(best), recommended_gain(found), searched, verdict)


def one_race(stand_in: StandIn, race: Race, variant: str) -> ReplayedRace:
    """Replays one race in one variant."""
    machine = ReplayMachine(stand_in, race.seed)
    if variant == _COMPARISON:
        history = run_stages(race, machine, STAGES[:-1])
        *settings, verdict = end_in_a_comparison(race, history, machine.solve)
        return ReplayedRace(*map(stand_in.gain, settings), verdict)
    if variant == _NO_LIST:
        race = replace(race, portfolios={})
    return outcome_of(stand_in, judge_race(race, run_stages(race, machine)))


def space_for(family: str, variant: str = "") -> Space:
    """The changes that a variant may try, less the rules that the family has shaped."""
    without = set(shaped_by(family))
    if variant == _NO_RULES:
        without.add(RULES)
    return Space(change for change in SPACE.changes.values() if not names_for(change) & without)


def _best_on_record(stand_in: StandIn, space: Space, trials: list[Trial]) -> ReplayedRace:
    settings = {trial.setting for trial in trials if set(trial.setting) <= space.changes.keys()}
    best = max(map(stand_in.gain, settings))
    plain = max(stand_in.gain(setting) for setting in settings if not space.rule_in(setting))
    return ReplayedRace(best, plain, best, "")


def one_family(options: argparse.Namespace, family: str) -> dict[str, list[ReplayedRace]]:
    """Each variant's races on one family, with a portfolio that was learnt without it."""
    record, found = read_record(), {}
    portfolio = learn(record, "time", left_out=family)
    stand_in = StandIn(record[family])
    for name in dict.fromkeys(["as shipped", *options.variants]):
        space = space_for(family, name)
        seeds = seeds_for(family, options.runs)
        races = [race_on(stand_in, space, portfolio, options.solves, seed) for seed in seeds]
        with ExitStack() as patches:
            for replacement in VARIANTS[name]:
                patches.enter_context(patch.object(*replacement))
            found[name] = [one_race(stand_in, race, name) for race in races]
    best = _best_on_record(stand_in, space_for(family), record[family])
    return found | {"the best on record": [best] * options.runs}


def main(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--only", nargs="+", default=recorded_families(), metavar="FAMILY")
    parser.add_argument("--variants", nargs="+", default=list(VARIANTS), choices=VARIANTS)
    parser.add_argument("--solves", type=int, default=30, help="the budget, in untouched solves")
    parser.add_argument("--runs", type=int, default=20, help="for each family and variant")
    parser.add_argument("--cores", type=int)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.cores) as pool:
        families = list(pool.map(partial(one_family, options), options.only))
    rows = {name: [race for own in families for race in own[name]] for name in families[0]}
    print(f"| {' | '.join(_COLUMNS)} |\n{'|---' * len(_COLUMNS)}|")
    for name, races in rows.items():
        print(table_row(name, races, rows["as shipped"]))


def table_row(name: str, races: list[ReplayedRace], shipped: list[ReplayedRace]) -> str:
    """One variant's line of the table."""
    verdicts = Counter(race.verdict for race in races)
    cells = [
        name,
        _gain([race.recommended for race in races], [race.recommended for race in shipped]),
        _gain([race.plain for race in races], [race.plain for race in shipped]),
        f"{math.exp(fmean(race.found for race in races)):.2f}",
        *(f"{verdicts[verdict] / len(races):.0%}" for verdict in RECOMMENDED),
    ]
    return f"| {' | '.join(cells)} |"


def _gain(logs: Sequence[float], shipped: Sequence[float]) -> str:
    """Two cells: the mean gain, and how it differs from the shipped race's on the same runs."""
    differences = [own - other for own, other in zip(logs, shipped, strict=True)]
    error = 2 * stdev(differences) / math.sqrt(len(differences))
    return f"{math.exp(fmean(logs)):.2f} | {math.expm1(fmean(differences)):+.0%} ± {error:.0%}"
