"""Learnt branching rules against SCIP's, guessed weights and a random search, on four families.

`search` learns the rules, and may run beside other work. `time` needs an idle machine. So does
`cold`, which starts both searches from equal weights, as for scores that no list knows.
All can be stopped, and go on where they were.
"""

import argparse
import json
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import branchtune
from branchtune._learn.plan import LearningPlan
from branchtune._learn.search import HEAT_SIZE, STEP, Score, Search
from branchtune._learn.solve import OVERRIDE, STARTS, learn
from branchtune._store.files import write_json
from branchtune._study.config import parse_experiment
from branchtune.scores import FEATURES

COMMON = {
    "separating/maxrounds": 0,
    "presolving/maxrestarts": 0,
    "estimation/restarts/restartpolicy": "n",
}
FAMILIES = {
    "set_cover": ({"elements": 500, "sets": 800}, {"elements": 750, "sets": 1000}),
    "auction": ({"items": 100, "bids": 400}, {"bids": 800}),
    "facility_location": ({"customers": 60, "facilities": 40}, {"customers": 120}),
    "independent_set": ({"vertices": 400}, {"vertices": 600}),
}
"""Each family's size, and the keys that make it larger."""
SMALLER = {
    "set_cover": {"elements": 400, "sets": 600},
    "auction": {"items": 70, "bids": 300},
    "facility_location": {"customers": 35, "facilities": 25},
    "independent_set": {"vertices": 340},
}
"""The sizes to learn on, where a small budget still buys some hundreds of solves."""
RUNS = ("first", "second", "random")
COLD_RUNS, QUICKEST = ("cold", "cold-random"), ("auction", "independent_set")
FIRST_NEW_INSTANCE = 1000


class RandomSearch(Search):
    """Draws short rules around the best start, and then races the best eight as ours does."""

    def run(self, starts: Sequence[Mapping[Score, float]], seed: int) -> dict[str, Any]:
        (start, safe), rng, found = self.best_start(starts), np.random.default_rng(seed), {}
        while self.affords("search", HEAT_SIZE + 1):
            drawn = rng.normal(start, STEP, (HEAT_SIZE, len(start)))
            [logs] = self.logs([[safe, *(rules := [self.rule(x, 6) for x in drawn])]])
            found |= dict(zip(rules, logs[1:] - logs.mean(), strict=True))
        best = self.race([safe, *sorted(found, key=found.__getitem__)[:8]])
        return {"rule": best, "cases": self.cases, "progress": [], "curve": []}


def weights(folder: Path, family: str, run: str) -> dict[str, float]:
    return json.loads((folder / f"{family}-{run}.json").read_text())["weights"]["branching"]


def search(folder: Path, budget: str, family: str, run: str) -> None:
    """The first run starts from the two plain rules, and the others also from other families'."""
    if (path := folder / f"{family}-{run}.json").exists():
        return
    starts = {k: v for k, v in json.loads(STARTS.read_text()).items() if k not in FAMILIES}
    if run in COLD_RUNS:
        starts = {"equal": dict.fromkeys(FEATURES, 1)}
    elif run != "first":
        others = sorted(FAMILIES.keys() - {family})
        starts |= {other: weights(folder, other, "first") for other in others}
    write_json(own := path.with_suffix(".starts"), starts)
    os.environ[OVERRIDE] = str(own)
    keys = {"name": f"{family}-{run}", "learn": {}, "budget": budget, "seed": int(run != "first")}
    keys |= {"instances": {"family": family, **SMALLER[family]}, "scip": {"parameters": COMMON}}
    plan = LearningPlan(parse_experiment(keys), folder)
    write_json(path, learn(plan, 0, kind=RandomSearch if "random" in run else Search))


def time_rules(folder: Path, is_larger: bool, family: str, index: int) -> pd.DataFrame:
    """Every rule on one new instance, one after the other."""
    if not (path := folder / f"{family}-{is_larger}-{index}.parquet").exists():
        size, larger = FAMILIES[family]
        instances = {"family": family, **size, **(larger if is_larger else {})}
        rules = {"default": None, "pscost": "scip:pscost"}
        rules["guessed"] = json.loads(STARTS.read_text())["guessed"]
        rules |= {run: weights(folder, family, run) for run in RUNS}
        number = FIRST_NEW_INSTANCE + index
        keys = {"parameters": COMMON, "samples": range(number, number + 1), "time_limit": 60}
        solves = {
            name: branchtune.evaluate(instances, branching=r, **keys) for name, r in rules.items()
        }
        pd.concat(solves, names=["rule"]).reset_index("rule").assign(family=family).to_parquet(path)
    return pd.read_parquet(path)


def time_cold_rules(folder: Path, samples: int, family: str) -> str:
    """The lead of our search over the random one, on new instances of the size it learnt on."""
    instances, new = {"family": family, **SMALLER[family]}, FIRST_NEW_INSTANCE
    keys = {"parameters": COMMON, "samples": range(new, new + samples)}
    ours, random = (
        branchtune.evaluate(instances, branching=weights(folder, family, run), **keys)["seconds"]
        for run in COLD_RUNS
    )
    return f"{family}: ours against random: {with_interval(np.log(random / ours))}"


def with_interval(lead: pd.Series) -> str:
    low, high = np.exp(stats.ttest_1samp(lead, 0).confidence_interval())
    return f"{np.exp(lead.mean()):.2f} ({low:.2f} to {high:.2f})"


def print_table(runs: pd.DataFrame) -> None:
    logs = np.log(runs.pivot(index=["family", "instance"], columns="rule", values="seconds"))
    logs["learnt"] = logs[["first", "second"]].mean(axis=1)
    gains = logs.rsub(logs["default"], axis=0)[["pscost", "guessed", "random", "first", "second"]]
    table = np.exp(gains.groupby("family").mean())
    table.loc["geometric mean"] = np.exp(np.log(table).mean())
    print(table.round(2), np.exp(logs["default"].groupby("family").mean()).round(1), sep="\n")
    for other in ("default", "pscost", "guessed", "random"):
        print(f"learnt against {other}: {with_interval(logs[other] - logs['learnt'])}")
    print("Stopped:", runs.query("status != 'optimal'")["rule"].value_counts().to_dict())
    print(
        "Share of the time in the rule:",
        runs.groupby("rule")
        .apply(lambda t: round(t["rule_seconds"].sum() / t["seconds"].sum(), 3))
        .to_dict(),
    )


def main(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("step", choices=["search", "time", "cold"])
    parser.add_argument("--folder", type=Path, default=Path("results/learning"))
    parser.add_argument("--budget", default="8m")
    parser.add_argument("--samples", type=int, default=20)
    parser.add_argument("--larger", action="store_true")
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        learn_one = partial(search, options.folder, options.budget)
        if options.step == "search":
            for runs in (RUNS[:1], RUNS[1:]):
                cases = [(family, run) for run in runs for family in FAMILIES]
                list(pool.map(learn_one, *zip(*cases, strict=True)))
        elif options.step == "cold":
            list(pool.map(learn_one, *zip(*product(QUICKEST, COLD_RUNS), strict=True)))
            work = partial(time_cold_rules, options.folder, options.samples)
            print(*pool.map(work, QUICKEST), sep="\n")
        else:
            cases = [(family, index) for index in range(options.samples) for family in FAMILIES]
            timed = partial(time_rules, options.folder, options.larger)
            print_table(pd.concat(pool.map(timed, *zip(*cases, strict=True))))
