"""Cutting stock by branch-and-price: a pricer adds cutting patterns as the LP needs them.

    python examples/cutting_stock.py data
    branchtune tune data --build examples/cutting_stock.py:build --budget 2m

A data file is JSON, with the width of a roll, and the widths and demands of the pieces.
"""

import json
import random
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from pyscipopt import SCIP_PARAMSETTING, SCIP_RESULT, Model, Pricer, quicksum
from pyscipopt.scip import Constraint


def patterns(room: int, widths: list[int], smallest: int) -> Iterator[list[int]]:
    """Each way to cut a roll that leaves no room for another piece."""
    if widths:
        for count in range(room // widths[0] + 1):
            for rest in patterns(room - count * widths[0], widths[1:], smallest):
                yield [count, *rest]
    elif room < smallest:
        yield []


class Patterns(Pricer):
    """It prices over a list of the patterns that are not in the model yet. So it never adds again
    one that branching has bounded, and SCIP's own branching stays exact."""

    def __init__(self, unused: list[list[int]], demands: list[Constraint]) -> None:
        self.unused, self.demands = np.array(unused), demands

    def pricerinit(self) -> None:
        self.demands = [self.model.getTransformedCons(demand) for demand in self.demands]

    def pricerredcost(self) -> dict:
        return self.add_the_best([self.model.getDualsolLinear(each) for each in self.demands], 1)

    def pricerfarkas(self) -> dict:
        return self.add_the_best([self.model.getDualfarkasLinear(each) for each in self.demands], 0)

    def add_the_best(self, prices: list[float], cost: float) -> dict:
        worth = self.unused @ prices
        if worth.size and worth.max() > cost + 1e-6:
            rolls = self.model.addVar(vtype="I", obj=1, pricedVar=True)
            for demand, count in zip(self.demands, self.unused[worth.argmax()], strict=True):
                self.model.addConsCoeff(demand, rolls, count)
            self.unused = np.delete(self.unused, worth.argmax(), axis=0)
        return {"result": SCIP_RESULT.SUCCESS}


def build(path: Path) -> Model:
    data = json.loads(path.read_text())
    roll, widths, model, demands = data["roll"], data["widths"], Model(), []
    for width, wanted in zip(widths, data["demands"], strict=True):
        alike = model.addVar(vtype="I", obj=1)  # rolls that are cut into this width alone
        pieces = quicksum([roll // width * alike])
        demands.append(model.addCons(pieces >= wanted, separate=False, modifiable=True))
    model.includePricer(Patterns([*patterns(roll, widths, min(widths))], demands), "patterns", "")
    model.setObjIntegral()
    # Neither knows the patterns that are still to come.
    model.setPresolve(SCIP_PARAMSETTING.OFF)
    model.setSeparating(SCIP_PARAMSETTING.OFF)
    return model


def write_data(folder: Path, widths: int = 14, most: int = 40, files: int = 12) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for number in range(files):
        lot = random.Random(number)
        data = {"roll": 200, "widths": lot.sample(range(25, 110), widths)}
        data["demands"] = [lot.randint(1, most) for _ in range(widths)]
        (folder / f"order{number}.json").write_text(json.dumps(data))


if __name__ == "__main__":
    write_data(Path(sys.argv[1]))
