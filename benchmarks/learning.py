"""Learnt branching rules against SCIP's, guessed weights and CMA-ES, on four families.

`search` learns the rules, and may run beside other work. `time` needs an idle machine. So does
`cold`, which starts both searches from equal weights, as for scores that no list knows.
All can be stopped, and go on where they were.
"""

import argparse
import json
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stdout
from functools import partial
from itertools import chain, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from cmaes import CMA
from scipy import stats

import branchtune
from benchmarks.usual import FAMILIES
from branchtune._learn.plan import LearningPlan
from branchtune._learn.search import BATCH_SIZE, BATCHES, LENGTH_PENALTY, STEPS, Score, WeightSearch
from branchtune._learn.solve import OVERRIDE, STARTS, BatchSolver, learn
from branchtune._store.files import write_json
from branchtune._study.config import parse_experiment
from branchtune.scores import FEATURES

COMMON = {
    "separating/maxrounds": 0,
    "presolving/maxrestarts": 0,
    "estimation/restarts/restartpolicy": "n",
}
SMALLER = {
    "set_cover": {"elements": 400, "sets": 600},
    "auction": {"items": 70, "bids": 300},
    "facility_location": {"customers": 35, "facilities": 25},
    "independent_set": {"vertices": 340},
}
"""The sizes to learn on, where a small budget still buys some hundreds of solves."""
RUNS = ("first", "second", "cma")
COLD_RUNS, QUICKEST = ("cold", "cold-cma"), ("auction", "independent_set")
FIRST_NEW_INSTANCE = 1000


class CmaSearch(WeightSearch):
    """Moves the best start with CMA-ES, and then races short versions of its mean as ours does."""

    def run(self, starts: Sequence[Mapping[Score, float]], seed: int) -> dict[str, Any]:
        point, start = self.best_start(starts)
        optimiser = CMA(point, STEPS[0], seed=seed, population_size=BATCHES * BATCH_SIZE)
        means = [point]
        while self.affords("search", BATCHES * (BATCH_SIZE + 2)):
            drawn = [[optimiser.ask() for _ in range(BATCH_SIZE)] for _ in range(BATCHES)]
            logs = self.log_costs(
                [self.rule(means[-1]), start, *map(self.rule, xs)] for xs in drawn
            )
            fitness = (logs[:, 2:] - logs[:, 2:].mean(axis=1, keepdims=True)).ravel()
            pairs = zip(chain(*drawn), fitness, strict=True)
            optimiser.send(
                [(x, f + LENGTH_PENALTY * np.abs(x / np.abs(x).max()).sum()) for x, f in pairs]
            )
            means.append(optimiser.mean.copy())  # which it goes on to change in place
        settled = np.mean(means[len(means) // 2 :], axis=0)  # as noise makes the mean wander
        others = [self.rule(x, 5) for x in (point, means[-1])]
        best = self.race([*(self.rule(settled, length) for length in (6, 5, 4, 3)), *others])
        return {"rule": best, "cases": self.cases, "progress": [], "curve": []}


def weights(folder: Path, family: str, run: str) -> dict[str, float]:
    return json.loads((folder / f"{family}-{run}.json").read_text())["weights"]["branching"]


def search(folder: Path, budget: str, family: str, run: str) -> None:
    """Learns a rule from the shipped starts, less the one that was learnt on this family."""
    if (path := folder / f"{family}-{run}.json").exists():
        return
    starts = {name: weights for name, weights in STARTS.items() if name != f"for_{family}"}
    if run in COLD_RUNS:
        starts = {"equal": dict.fromkeys(FEATURES, 1)}
    write_json(own := path.with_suffix(".starts"), starts)
    os.environ[OVERRIDE] = str(own)
    keys = {"name": f"{family}-{run}", "learn": {}, "budget": budget, "seed": int(run != "first")}
    keys |= {"instances": {"family": family, **SMALLER[family]}, "scip": {"parameters": COMMON}}
    plan = LearningPlan(parse_experiment(keys), folder)
    with redirect_stdout(None):  # which would get two lines for every solve
        learnt = learn(plan, BatchSolver(plan, 0), kind=CmaSearch if "cma" in run else WeightSearch)
    write_json(path, learnt)
    print(f"{family}, {run}: {learnt['formulas']['branching']}", flush=True)


def time_rules(folder: Path, is_larger: bool, family: str, index: int) -> pd.DataFrame:
    """Every rule on one new instance, one after the other."""
    if not (path := folder / f"{family}-{is_larger}-{index}.parquet").exists():
        size, larger = FAMILIES[family]
        instances = {"family": family, **size, **(larger if is_larger else {})}
        rules = {"default": None, "pscost": "scip:pscost"}
        rules["guessed"] = STARTS["guessed"]
        rules |= {run: weights(folder, family, run) for run in RUNS}
        number = FIRST_NEW_INSTANCE + index
        keys = {"parameters": COMMON, "samples": range(number, number + 1), "time_limit": 60}
        solves = {
            name: branchtune.evaluate(instances, branching=r, **keys) for name, r in rules.items()
        }
        pd.concat(solves, names=["rule"]).reset_index("rule").assign(family=family).to_parquet(path)
    return pd.read_parquet(path)


def time_cold_rules(folder: Path, samples: int, family: str) -> str:
    """The lead of our search over CMA-ES, on new instances of the size it learnt on."""
    instances, new = {"family": family, **SMALLER[family]}, FIRST_NEW_INSTANCE
    keys = {"parameters": COMMON, "samples": range(new, new + samples)}
    ours, rival = (
        branchtune.evaluate(instances, branching=weights(folder, family, run), **keys)["seconds"]
        for run in COLD_RUNS
    )
    return f"{family}: ours against CMA-ES: {with_interval(np.log(rival / ours))}"


def with_interval(lead: pd.Series) -> str:
    low, high = np.exp(stats.ttest_1samp(lead, 0).confidence_interval())
    return f"{np.exp(lead.mean()):.2f} ({low:.2f} to {high:.2f})"


def print_table(runs: pd.DataFrame) -> None:
    logs = np.log(runs.pivot(index=["family", "instance"], columns="rule", values="seconds"))
    logs["learnt"] = logs[["first", "second"]].mean(axis=1)
    gains = logs.rsub(logs["default"], axis=0)[["pscost", "guessed", "cma", "first", "second"]]
    table = np.exp(gains.groupby("family").mean())
    table.loc["geometric mean"] = np.exp(np.log(table).mean())
    print(table.round(2), np.exp(logs["default"].groupby("family").mean()).round(1), sep="\n")
    for other in ("default", "pscost", "guessed", "cma"):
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
    parser.add_argument("--budget", default="15m")
    parser.add_argument("--samples", type=int, default=20)
    parser.add_argument("--larger", action="store_true")
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        learn_one = partial(search, options.folder, options.budget)
        if options.step == "search":
            list(pool.map(learn_one, *zip(*product(FAMILIES, RUNS), strict=True)))
        elif options.step == "cold":
            list(pool.map(learn_one, *zip(*product(QUICKEST, COLD_RUNS), strict=True)))
            work = partial(time_cold_rules, options.folder, options.samples)
            print(*pool.map(work, QUICKEST), sep="\n")
        else:
            cases = [(family, index) for index in range(options.samples) for family in FAMILIES]
            timed = partial(time_rules, options.folder, options.larger)
            print_table(pd.concat(pool.map(timed, *zip(*cases, strict=True))))
