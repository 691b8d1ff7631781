"""What `evaluate` costs beside a plain PySCIPOpt script, and what the cheap scores cost."""

import argparse
import tempfile
import time
from pathlib import Path

from pyscipopt import Model

import branchtune
from benchmarks.learning import COMMON
from benchmarks.usual import FAMILIES
from branchtune._models.textbook import Auction
from branchtune.scores import FEATURES


def plain(path: Path) -> int:
    model = Model()
    model.hideOutput()
    model.readProblem(str(path))
    model.setParams(COMMON | {"branching/pscost/priority": 10**6})
    model.optimize()
    return model.getNTotalNodes()


def ours(path: Path) -> int:
    return branchtune.evaluate([path], branching="scip:pscost", parameters=COMMON)["nodes"][0]


def main(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--samples", type=int, default=10)
    samples, family = parser.parse_args().samples, Auction(family="auction", items=80, bids=300)
    seconds, evaluate = {plain: 0.0, ours: 0.0}, branchtune.evaluate  # imports are not timed
    with tempfile.TemporaryDirectory() as folder:
        for index in range(samples):
            path, trees = Path(folder, f"{index}.lp"), set()
            path.write_bytes(family.problem(index, family.record(0, index)).text)
            for method in seconds:
                start = time.process_time()
                trees.add(method(path))
                seconds[method] += time.process_time() - start
            assert len(trees) == 1, "the two built other trees"
    ratio, each = seconds[ours] / seconds[plain], seconds[plain] / samples
    print(f"evaluate takes {ratio:.2f} times the CPU time of plain solves of {each:.1f} s.")
    for name, (size, _) in FAMILIES.items():
        rule = dict.fromkeys(FEATURES, 1)
        runs = evaluate({"family": name, **size}, branching=rule, parameters=COMMON, samples=3)
        print(f"{name}: all scores take {runs['rule_seconds'].sum() / runs['seconds'].sum():.1%}.")
