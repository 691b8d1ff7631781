"""One call of `branchtune.scores.graph` on a set cover of 500 x 1,000, beside a node's LP."""

import argparse
import json
import pickle
import tempfile
import time
from collections import Counter
from pathlib import Path

from pyscipopt import SCIP_RESULT, Branchrule, Model

from branchtune._models.textbook import SetCover
from branchtune._rules.splits import Splits
from branchtune._scip.model import build
from branchtune.scores import graph

PARAMETERS = {
    "separating/maxrounds": 0,  # cuts at the root only and no restarts, as in the paper
    "presolving/maxrestarts": 0,
    "branching/pscost/priority": 10**6,  # so that no strong branching prepares a node's LP
}


class Timer(Branchrule):
    """Times both functions at each node, and leaves the branching to SCIP."""

    def __init__(self) -> None:
        self.seconds, self.graphs = Counter[str](), []

    def branchexeclp(self, allowaddcons: bool) -> dict:
        splits = Splits(self.model, None, 1).fractional_variables()
        began = time.process_time()
        self.graphs.append(graph(self.model, splits))
        self.seconds["graph"] += time.process_time() - began
        if len(self.graphs) % 10 == 1:
            began = time.process_time()
            self.model.getBipartiteGraphRepresentation()
            self.seconds["pyscipopt"] += time.process_time() - began
            self.seconds["pyscipopt calls"] += 1
        return {"result": SCIP_RESULT.DIDNOTRUN}


def lp_seconds(model: Model) -> float:
    """The time of the primal and dual simplex so far, which leaves out dives."""
    with tempfile.TemporaryDirectory() as folder:
        model.writeStatisticsJson(path := str(Path(folder, "statistics.json")))
        statistics = json.loads(Path(path).read_text())
    return statistics["lp"]["primal_lp"]["time"] + statistics["lp"]["dual_lp"]["time"]


def main(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--samples", type=int, default=5)
    parser.add_argument("--nodes", type=int, default=300, help="of each solve, at most")
    options = parser.parse_args()
    family = SetCover(family="set_cover", elements=500, sets=1000)
    totals = Counter[str]()
    for index in range(options.samples):
        with build(family.problem(index, family.record(0, index))) as (model, _):
            model.setParams(PARAMETERS | {"timing/clocktype": 1, "limits/nodes": 1})
            model.includeBranchrule(timer := Timer(), "timer", "times graphs", 10**7, -1, 1.0)
            model.optimize()
            root_seconds = lp_seconds(model)
            model.setParam("limits/nodes", options.nodes)
            model.optimize()
            totals["lp"] += lp_seconds(model) - root_seconds
            totals["nodes"] += model.getNNodes() - 1
        totals.update(timer.seconds)
        totals["graphs"] += len(timer.graphs)
        totals["bytes"] += len(pickle.dumps(timer.graphs))
    print(f"A node's LP below the root: {1000 * totals['lp'] / totals['nodes']:.1f} ms")
    print(f"graph: {1000 * totals['graph'] / totals['graphs']:.1f} ms")
    print(f"PySCIPOpt's own: {1000 * totals['pyscipopt'] / totals['pyscipopt calls']:.1f} ms")
    kilobytes = totals["bytes"] / totals["graphs"] / 1000
    print(f"The graphs of a solve, pickled together: {kilobytes:.0f} kB each")
