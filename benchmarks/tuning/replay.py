"""Replays races on the record, as they are and with each mechanism taken away in turn."""

import argparse
import json
import math
import random
from collections import defaultdict
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import fmean
from unittest.mock import patch

from benchmarks.tuning.learn import write_portfolios
from benchmarks.tuning.record import SPACE, read_record
from benchmarks.tuning.stand_in import StandIn
from branchtune._race.portfolios import as_portfolio
from branchtune._race.search import STAGES, explore, goals, space
from branchtune._race.search.history import CAPPED, Event, History, Trial
from branchtune._race.search.portfolio import Portfolio
from branchtune._race.search.race import Race
from branchtune._race.search.stages import run_stage
from branchtune._race.search.worker import Worker
from branchtune._race.verdict import judge_race

_MODELS = 14
VARIANTS = {
    "as shipped": [],
    "no list of settings": [(Portfolio, "settings", ())],
    "no learnt effects": [(Portfolio, "effects", {})],
    "no statistics of the baseline": [(space.Change, "saving", lambda *_: 0)],
    "no guess from the gap": [(goals.Costs, "guessed", goals.Costs.penalised)],
    "no capping": [(explore, "SLACK", 20)],
    "no jumps": [(explore, "_JUMPS", 0)],
    "no final round": [(explore, "FINAL", 0)],
    "the list alone": [(explore, "_around", lambda outlook, _: {*outlook.ranking[:3]})],
}


class _Machine:
    name = ""

    def __init__(self, stand_in: StandIn, run: int) -> None:
        self.solve, self.events = partial(stand_in.solve, run), list[Event]()
        self.record = self.events.append

    def now(self) -> float:
        return len(self.events)

    def pause(self, seconds: float) -> None:
        raise NotImplementedError  # one worker waits for no other

    def news(self) -> Iterable[Event]:
        return []


def one_race(stand_in: StandIn, portfolio: Portfolio, solves: int, run: int) -> float:
    """The true gain of what it recommends, as a logarithm."""
    models = range(_MODELS)
    budget = solves * fmean(stand_in.seconds(run, model) for model in models)
    race = Race(SPACE, models[::2], models[1::2], budget, seed=run, portfolios={"time": portfolio})
    worker = Worker(race, "", 0, machine := _Machine(stand_in, run))
    for worker.stage in STAGES:
        run_stage(worker)
    found = judge_race(race, History(machine.events))
    winner = tuple(change["change"] for change in found["changes"])
    return -stand_in.lookup(winner)[0] if found["verdict"] == "gain" else 0.0


def one_family(options: argparse.Namespace, family: str) -> dict[str, float]:
    if not (path := options.folder / f"without_{family}.json").exists():
        write_portfolios(path, ["time"], left_out=family)
    portfolio = as_portfolio(json.loads(path.read_bytes())["time"])
    trials = read_record()[family]
    stand_in, found = StandIn(trials), {}
    for name in options.variants:
        with ExitStack() as patches:
            for replacement in VARIANTS[name]:
                patches.enter_context(patch.object(*replacement))
            runs = range(options.runs)
            found[name] = fmean(one_race(stand_in, portfolio, options.solves, run) for run in runs)
    return found | {"the best on record": -min(stand_in.lookup(t.setting)[0] for t in trials)}


def guessing_errors(record: dict[str, list[Trial]]) -> str:
    """Stops each finished solve at a random share of its time, and guesses that time again."""
    lot, errors = random.Random(0), defaultdict(list)
    for trials in record.values():
        finished = [t for t in trials[:60] if t.result.status == "optimal" and t.result.course]
        for trial in finished:
            others = History(other for other in finished if other is not trial)
            costs, cap = goals.Costs(goals.Goal(), goals.SECONDS, others), trial.result.seconds
            cap *= math.exp(-lot.uniform(0, math.log(4)))
            cut = trial._replace(cap=cap, result=trial.result._replace(status=CAPPED, seconds=cap))
            for name, guess in (("the gap", costs.guessed), ("twice the cap", costs.penalised)):
                errors[name].append(math.log(guess(cut) / trial.result.seconds) ** 2)
    told = (f"{math.sqrt(fmean(own)):.2f} from {name}" for name, own in errors.items())
    return f"Root mean square error of a stopped solve's log time: {', '.join(told)}."


def main(parser: argparse.ArgumentParser) -> None:
    record = read_record()
    finished = [name for name, trials in record.items() if not ("/" in name or trials[0].budget)]
    parser.add_argument("--only", nargs="+", default=finished, metavar="FAMILY")
    parser.add_argument("--variants", nargs="+", default=list(VARIANTS), choices=VARIANTS)
    parser.add_argument("--solves", type=int, default=30, help="the budget, in untouched solves")
    parser.add_argument("--runs", type=int, default=20, help="for each family and variant")
    parser.add_argument("--folder", type=Path, default=Path("results/bench-tune"))
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor() as pool:
        columns = list(pool.map(partial(one_family, options), options.only))
    print(guessing_errors(record))
    print(f"| times faster | {' | '.join(options.only)} | together |")
    print("|---" * (len(columns) + 2) + "|")
    for name in columns[0]:
        logs = [column[name] for column in columns]
        print(f"| {name} |", *(f"{math.exp(log):.2f} |" for log in (*logs, fmean(logs))))
