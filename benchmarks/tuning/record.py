"""Adds solves to the record, from which portfolios are learnt and on which races are replayed.

A family gets the baseline, the listed settings twice each, and then a mix of random settings and
steps from its best ones, on three of its models in turn. It gets those with a rule whatever
--seconds says. A stopped recording goes on.
"""

import argparse
import gzip
import json
import math
import random
from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path
from statistics import fmean
from typing import Any

from benchmarks.tuning import families
from branchtune._compare.trials import Trial
from branchtune._models.reading import ModelText, read_text
from branchtune._race.config import SpaceKeys
from branchtune._race.search.space import Changes
from branchtune._race.space import setup_of
from branchtune._rules.in_child import timed_solve
from branchtune._rules.outcome import CAPPED, Outcome, Point
from branchtune._rules.solve import Limits

RECORD = Path(__file__).with_name("record.jsonl.gz")
SPACE = SpaceKeys().space({})


def _listed(file: str) -> list[Changes]:
    lines = Path(__file__).with_name(file).read_text().splitlines()
    return [SPACE.combine(*line.split("; ")) for line in lines]


WITH_RULES = _listed("listed_rules.txt")
LISTED = [*WITH_RULES, *_listed("listed.txt")]
_MODELS, _LONGEST, _REPEATS = 3, 25, 2


def timed(model: ModelText, setting: Iterable[str], seed: int, cap: float) -> Outcome:
    """One solve with some changes, as a race makes it."""
    setup = setup_of(SPACE, list(setting))
    return timed_solve(model, setup, seed, Limits(cap=cap), keep_order=True)


def read_record(path: Path = RECORD) -> dict[str, list[Trial]]:
    """By family. A trial's `budget` is the family's time limit, or 0."""
    record = defaultdict(list)
    with gzip.open(path, "rt") as lines:
        for row in map(json.loads, lines):
            record[row["family"]].append(_trial(row))
    return dict(record)


def _trial(row: dict[str, Any]) -> Trial:
    found = {key: row[key] for key in Outcome._fields if key in row}
    result = Outcome(**found | {"course": [Point(*point) for point in row["course"]]})
    case = (row["model"], row["seed"], SPACE.combine(*row["changes"]), row["cap"])
    return Trial(*case, result, stage="", budget=row["limit"] or 0)


def _due(listed: list[Changes], own: list[Trial]) -> Changes | None:
    solves = Counter(trial.setting for trial in own)
    setting = min(listed, key=solves.__getitem__)
    return setting if solves[setting] < _REPEATS else None


def _next_setting(own: list[Trial], lot: random.Random) -> Changes:
    if due := _due(WITH_RULES, own) or _due(LISTED, own):
        return due
    costs: defaultdict[Changes, list[float]] = defaultdict(list)
    baseline = {trial.model: trial.result.seconds for trial in own if not trial.setting}
    for trial in own:
        result = trial.result
        cost = (
            result.integral
            if trial.budget
            else result.seconds * (1 + 2 * (result.status == CAPPED))
        )
        costs[trial.setting].append(math.log((cost or 100 * trial.cap) / baseline[trial.model]))
    best = sorted(costs, key=lambda setting: fmean(costs[setting]))[:5]
    start, steps = (lot.choice(LISTED), 8) if lot.random() < 0.35 else (lot.choice(best), 3)
    kept = [name for name in start if lot.random() > 0.15]
    return SPACE.combine(*kept, *lot.sample(list(SPACE.changes), lot.randint(0, steps)))


def _row(family: str, models: list[Path], limit: float | None, own: list[Trial]) -> dict[str, Any]:
    lot, path = random.Random(f"{family} {len(own)}"), models[len(own) % len(models)]
    earlier = [trial.result for trial in own if trial.model == path.name]
    setting, cap = (), limit or _LONGEST
    if earlier:
        setting, baseline = _next_setting(own, lot), earlier[0].seconds
        fastest = min((r.seconds for r in earlier if r.status != CAPPED), default=baseline)
        cap = limit or min(1.25 * baseline, max(4 * fastest, 0.15 * baseline))
    seed = lot.randrange(10**6)
    case = {"family": family, "model": path.name, "limit": limit, "changes": setting}
    return {
        **case,
        "seed": seed,
        "cap": cap,
        **timed(read_text(path), setting, seed, cap)._asdict(),
    }


def main(parser: argparse.ArgumentParser) -> None:
    families.add_arguments(parser)
    parser.add_argument("--seconds", type=float, default=500, help="to record of each family")
    parser.add_argument("--time-limit", type=float, help="for families that SCIP does not finish")
    parser.add_argument("--record", type=Path, default=RECORD)
    options = parser.parse_args()
    record = read_record(options.record)
    for family, models in families.families(options, Path("results/bench-tune")).items():
        known = {trial.model for trial in record.get(family, [])}
        chosen = sorted(models, key=lambda path: path.name not in known)[:_MODELS]
        own = [t for t in record.get(family, []) if t.model in {path.name for path in chosen}]
        while _due(WITH_RULES, own) or sum(t.result.cpu_seconds for t in own) < options.seconds:
            own.append(_trial(row := _row(family, chosen, options.time_limit, own)))
            with gzip.open(options.record, "at") as file:
                file.write(json.dumps(row) + "\n")
