"""The travelling salesman problem, with lazy subtour constraints.

    python examples/tours.py data
    branchtune tune data --build examples/tours.py:build --budget 2m

A data file has one city on each line, as two coordinates.
"""

import math
import random
import sys
from itertools import combinations
from pathlib import Path

from pyscipopt import SCIP_RESULT, Conshdlr, Model, Variable, quicksum
from pyscipopt.scip import Solution

Edges = dict[tuple[int, int], Variable]


class NoSubtours(Conshdlr):
    def __init__(self, edges: Edges, cities: int) -> None:
        self.edges, self.cities = edges, cities

    def subtours(self, solution: Solution | None) -> list[frozenset[int]]:
        """None if the chosen edges join all cities."""
        group = {city: frozenset([city]) for city in range(self.cities)}
        for (first, second), edge in self.edges.items():
            if self.model.getSolVal(solution, edge) > 0.5:
                joined = group[first] | group[second]
                group |= dict.fromkeys(joined, joined)
        return [cities for cities in dict.fromkeys(group.values()) if len(cities) < self.cities]

    def conscheck(self, constraints: list, solution: Solution, *flags: bool) -> dict:
        return {
            "result": SCIP_RESULT.INFEASIBLE if self.subtours(solution) else SCIP_RESULT.FEASIBLE
        }

    def consenfolp(self, *arguments: object) -> dict:
        for cities in (found := self.subtours(None)):
            inside = quicksum(self.edges[pair] for pair in combinations(sorted(cities), 2))
            self.model.addCons(inside <= len(cities) - 1)
        return {"result": SCIP_RESULT.CONSADDED if found else SCIP_RESULT.FEASIBLE}

    consenfops = consenfolp

    def conslock(self, constraint: object, kind: int, up: int, down: int) -> None:
        # Tells presolving that constraints which it cannot see yet may depend on every edge.
        for edge in self.edges.values():
            self.model.addVarLocksType(edge, kind, up + down, up + down)


def build(path: Path) -> Model:
    cities = [tuple(map(float, line.split())) for line in path.read_text().splitlines() if line]
    model = Model()
    edges = {
        (first, second): model.addVar(
            vtype="B", obj=round(math.dist(cities[first], cities[second]))
        )
        for first, second in combinations(range(len(cities)), 2)
    }
    for city in range(len(cities)):
        model.addCons(quicksum(edge for ends, edge in edges.items() if city in ends) == 2)
    handler = NoSubtours(edges, len(cities))
    model.includeConshdlr(
        handler, "subtours", "", enfopriority=-10, chckpriority=-10, needscons=False
    )
    model.setParam("misc/usesymmetry", 0)  # it cannot see the lazy constraints either
    return model


def write_data(folder: Path, cities: int = 45, files: int = 12) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for number in range(files):
        lot = random.Random(number)
        lines = (f"{lot.randrange(1000)} {lot.randrange(1000)}\n" for _ in range(cities))
        (folder / f"cities{number}.txt").write_text("".join(lines))


if __name__ == "__main__":
    write_data(Path(sys.argv[1]))
