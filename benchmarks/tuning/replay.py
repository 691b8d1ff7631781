"""Replays races on the record, as they are and with each mechanism taken away in turn."""

import argparse
import math
import random
from collections.abc import Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from statistics import fmean, stdev
from typing import NamedTuple
from unittest.mock import patch

from benchmarks.tuning.families import shaped_by
from benchmarks.tuning.forest import Forest
from benchmarks.tuning.learn import learn, observed
from benchmarks.tuning.record import SPACE, read_record
from benchmarks.tuning.stand_in import StandIn
from branchtune._compare.trials import Trial
from branchtune._race.judge import judge_race
from branchtune._race.plan import as_portfolio
from branchtune._race.search import STAGES, explore, state
from branchtune._race.search.history import Event, History
from branchtune._race.search.race import Portfolio, Race, Worker
from branchtune._race.search.space import Space
from branchtune._race.search.stages import run_stage
from branchtune._race.search.surrogate import Surrogate
from branchtune._race.space import RULES, names_for
from branchtune._race.verdict import Answer

_MODELS = 14
_FEW, _DRAWS = 15, 20
"""Recorded solves that a prediction starts from, and how often they are drawn."""
_COLUMNS = (
    "the race",
    "times faster",
    "against as shipped",
    "parameters alone",
    "against as shipped",
    "before the check",
    "changes",
)
_NO_RULES = "no rules"
VARIANTS = {
    "as shipped": [],
    _NO_RULES: [],
    "no list of settings": [(Portfolio, "settings", ())],
    "no learnt effects": [(Portfolio, "effects", {})],
    "no capping": [(explore, "CAP_FACTOR", 100), (explore, "CAP_FACTOR_ON_BASELINE", 100)],
    "no dropping of changes": [(state, "MAX_LOSS", -math.inf)],
    "the list alone": [(explore, "_neighbours", lambda *_: set())],
    "scikit-learn's forest as the model": [(state, "Surrogate", Forest)],
}


class Outcome(NamedTuple):
    """Gains are the true ones, as logarithms."""

    recommended: float
    plain: float
    """Of the recommended parameters alone."""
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


def one_race(
    stand_in: StandIn, space: Space, portfolio: Portfolio, solves: int, run: int
) -> Outcome:
    models = range(_MODELS)
    budget = solves * fmean(stand_in.seconds(run, model) for model in models)
    race = Race(space, models[::2], models[1::2], budget, seed=run, portfolios={"time": portfolio})
    machine = _Machine(stand_in, run)
    worker = Worker(race, "", 0, machine)
    for worker.stage in STAGES:
        run_stage(worker)
    plain = judge_race(race, History(machine.events))
    best = plain["with_rule"] or plain
    recommended = best if best["verdict"] == "gain" else plain
    return Outcome(
        recommended=_confirmed_gain(stand_in, recommended),
        plain=_confirmed_gain(stand_in, plain),
        found=_true_gain(stand_in, best),
        changes=len(best["changes"]),
    )


def _true_gain(stand_in: StandIn, answer: Answer) -> float:
    cost, _ = stand_in.lookup(tuple(change["change"] for change in answer["changes"]))
    return -cost


def _confirmed_gain(stand_in: StandIn, answer: Answer) -> float:
    return _true_gain(stand_in, answer) if answer["verdict"] == "gain" else 0


def _space(family: str, variant: str) -> Space:
    """The changes that a variant may try, less the rules that the family has shaped."""
    without = set(shaped_by(family))
    if variant == _NO_RULES:
        without.add(RULES)
    return Space(change for change in SPACE.changes.values() if not names_for(change) & without)


def _best_on_record(stand_in: StandIn, space: Space, trials: list[Trial]) -> Outcome:
    settings = {trial.setting for trial in trials if set(trial.setting) <= space.changes.keys()}
    gains = {setting: -stand_in.lookup(setting)[0] for setting in sorted(settings)}
    best = max(gains, key=gains.__getitem__)
    plain = max(gain for setting, gain in gains.items() if not space.rule_in(setting))
    return Outcome(gains[best], plain, gains[best], len(best))


def one_family(options: argparse.Namespace, family: str) -> dict[str, list[Outcome]]:
    record, found = read_record(), {}
    portfolio = as_portfolio(learn(record, "time", left_out=family))
    stand_in, lot = StandIn(record[family]), random.Random(family)
    runs = [lot.randrange(10**6) for _ in range(options.runs)]
    for name in dict.fromkeys(["as shipped", *options.variants]):
        replay = partial(one_race, stand_in, _space(family, name), portfolio, options.solves)
        with ExitStack() as patches:
            for replacement in VARIANTS[name]:
                patches.enter_context(patch.object(*replacement))
            found[name] = [replay(run) for run in runs]
    best = _best_on_record(stand_in, _space(family, "as shipped"), record[family])
    return found | {"the best on record": [best] * options.runs}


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
    with_rules = [
        family
        for family, trials in record.items()
        if any(SPACE.rule_in(trial.setting) for trial in trials)
    ]
    parser.add_argument("--only", nargs="+", default=with_rules, metavar="FAMILY")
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
    print(f"Prediction error: {learnt:.2f} with learnt effects, {plain:.2f} without, {better}.")
    print(f"| {' | '.join(_COLUMNS)} |\n{'|---' * len(_COLUMNS)}|")
    for name, races in rows.items():
        recommended, plain, found, changes = zip(*races, strict=True)
        shipped, shipped_plain, *_ = zip(*rows["as shipped"], strict=True)
        gains = f"{_gain(recommended, shipped)} | {_gain(plain, shipped_plain)}"
        print(f"| {name} | {gains} | {math.exp(fmean(found)):.2f} | {fmean(changes):.1f} |")


def _gain(logs: Sequence[float], shipped: Sequence[float]) -> str:
    """Two cells: the mean gain, and how it differs from the shipped race's on the same runs."""
    differences = [own - other for own, other in zip(logs, shipped, strict=True)]
    error = 2 * stdev(differences) / math.sqrt(len(differences))
    return f"{math.exp(fmean(logs)):.2f} | {math.expm1(fmean(differences)):+.0%} ± {error:.0%}"
