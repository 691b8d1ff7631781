"""Replays races on the record, as they are and with each mechanism taken away in turn."""

import argparse
import math
import random
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from statistics import fmean, stdev
from typing import NamedTuple
from unittest.mock import patch

from benchmarks.tuning.forest import Forest
from benchmarks.tuning.learn import learn, observed
from benchmarks.tuning.record import SPACE, read_record
from benchmarks.tuning.stand_in import StandIn
from branchtune._compare.trials import Trial
from branchtune._race.judge import judge_race
from branchtune._race.plan import as_portfolio
from branchtune._race.search import STAGES, explore
from branchtune._race.search import state as outlook
from branchtune._race.search import state as simplify
from branchtune._race.search.history import Event, History
from branchtune._race.search.race import Portfolio, Race, Worker
from branchtune._race.search.stages import run_stage
from branchtune._race.search.surrogate import Surrogate

_MODELS = 14
_FEW, _DRAWS = 15, 20
"""Recorded solves that a prediction starts from, and how often they are drawn."""
VARIANTS = {
    "as shipped": [],
    "no list of settings": [(Portfolio, "settings", ())],
    "no learnt effects": [(Portfolio, "effects", {})],
    "no capping": [(explore, "CAP_FACTOR", 100), (explore, "CAP_FACTOR_ON_BASELINE", 100)],
    "no dropping of changes": [(simplify, "MAX_LOSS", -math.inf)],
    "the list alone": [(explore, "_neighbours", lambda *_: set())],
    "scikit-learn's forest as the model": [(outlook, "Surrogate", Forest)],
}


class Outcome(NamedTuple):
    """Gains are the true ones, as logarithms."""

    recommended: float
    found: float
    """Of the search's best setting, whether or not the check confirms it."""
    changes: int


class _Machine:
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

    def news(self) -> Iterable[Event]:
        return []


def one_race(stand_in: StandIn, portfolio: Portfolio, solves: int, run: int) -> Outcome:
    models = range(_MODELS)
    budget = solves * fmean(stand_in.seconds(run, model) for model in models)
    race = Race(SPACE, models[::2], models[1::2], budget, seed=run, portfolios={"time": portfolio})
    worker = Worker(race, "", 0, machine := _Machine(stand_in, run))
    for worker.stage in STAGES:
        run_stage(worker)
    found = judge_race(race, History(machine.events))
    winner = tuple(change["change"] for change in found["changes"])
    gain = -stand_in.lookup(winner)[0]
    return Outcome(gain * (found["verdict"] == "gain"), gain, len(winner))


def one_family(options: argparse.Namespace, family: str) -> dict[str, list[Outcome]]:
    record, found = read_record(), {}
    portfolio = as_portfolio(learn(record, "time", left_out=family))
    stand_in, lot = StandIn(record[family]), random.Random(family)
    runs = [lot.randrange(10**6) for _ in range(options.runs)]
    for name in dict.fromkeys(["as shipped", *options.variants]):
        with ExitStack() as patches:
            for replacement in VARIANTS[name]:
                patches.enter_context(patch.object(*replacement))
            found[name] = [one_race(stand_in, portfolio, options.solves, run) for run in runs]
    cost, size = min((stand_in.lookup(t.setting)[0], len(t.setting)) for t in record[family])
    return found | {"the best on record": [Outcome(-cost, -cost, size)] * options.runs}


def predicting_errors(record: dict[str, list[Trial]], family: str) -> list[float]:
    """Of the surrogate on recorded solves, once it has seen a few: with and without effects."""
    learnt = as_portfolio(learn(record, "time", left_out=family))
    seen, _ = observed(family, record[family], "time")
    errors = []
    for portfolio in (learnt, learnt._replace(effects={})):
        effects = portfolio.effects_in(SPACE)
        lot, squares = random.Random(0), []
        for _ in range(_DRAWS):
            lot.shuffle(order := [*seen])
            surrogate, models = Surrogate(effects, order[:_FEW]), {o.model for o in order[:_FEW]}
            for o in (o for o in order[_FEW:] if o.model in models):
                squares.append((math.log(surrogate.cost(o.setting, o.model)) - o.log_cost) ** 2)
        errors.append(math.sqrt(fmean(squares)))
    return errors


def main(parser: argparse.ArgumentParser) -> None:
    record = read_record()
    finished = [name for name, trials in record.items() if not ("/" in name or trials[0].budget)]
    parser.add_argument("--only", nargs="+", default=finished, metavar="FAMILY")
    parser.add_argument("--variants", nargs="+", default=list(VARIANTS), choices=VARIANTS)
    parser.add_argument("--solves", type=int, default=30, help="the budget, in untouched solves")
    parser.add_argument("--runs", type=int, default=20, help="for each family and variant")
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        families = list(pool.map(partial(one_family, options), options.only))
        errors = list(pool.map(partial(predicting_errors, record), options.only))
    rows = {name: [race for own in families for race in own[name]] for name in families[0]}
    learnt, plain = map(fmean, zip(*errors, strict=True))
    better = f"lower on {sum(own < other for own, other in errors)} of {len(errors)} families"
    print(
        f"Of a predicted solve's: {learnt:.2f} with learnt effects, {plain:.2f} without, {better}."
    )
    print("| the race | times faster | against as shipped | before the check | changes |")
    print("|---" * 5 + "|")
    for name, races in rows.items():
        recommended, found, changes = map(fmean, zip(*races, strict=True))
        paired = zip(races, rows["as shipped"], strict=True)
        losses = [own.recommended - shipped.recommended for own, shipped in paired]
        error = 2 * stdev(losses) / math.sqrt(len(losses))
        cells = (name, f"{math.exp(recommended):.2f}", f"{math.expm1(fmean(losses)):+.0%}")
        print(f"| {' | '.join(cells)} ± {error:.0%} | {math.exp(found):.2f} | {changes:.1f} |")
