"""The paper's method: CPLEX with its own cuts off, and a callback for the two best covers."""

import cplex
import numpy as np
from cplex.callbacks import UserCutCallback

from branchtune._models import Knapsacks
from branchtune._rules.cuts import Reading
from branchtune._rules.solve import Outcome
from branchtune._sharing import Chooser

MAX_VARIABLES = 1000
"""The limit of the free edition."""

_CUT_KINDS = (
    "bqp cliques covers disjunctive flowcovers gomory gubcovers implied liftproj localimplied "
    "mcfcut mircut pathcut rlt zerohalfcut"
)


class _BestTwoCovers(UserCutCallback):
    """One decision a node. What does not depend on the LP point is computed once."""

    def prepare(
        self, problem: Knapsacks, chooser: Chooser, reading: Reading, places: np.ndarray
    ) -> None:
        self.reading, self.places = reading, places
        self.items = len(problem.weights)
        self.chooser = chooser
        knapsack, self.length, self.most = np.array(problem.extended_covers()).T
        self.first = knapsack * self.items
        self.last = self.first + self.length - 1
        self.norm = np.sqrt(self.length)
        objective = np.tile(problem.profits, len(problem.capacities))
        self.parallelism = self.activity(objective) / self.norm / np.linalg.norm(objective)
        if reading.parallelism_formula == "angle":
            self.parallelism = np.arccos(self.parallelism)
        self.decided_at = -1

    def activity(self, point: np.ndarray) -> np.ndarray:
        return point.reshape(-1, self.items).cumsum(axis=1).take(self.last)

    def __call__(self) -> None:
        node = self.get_node_ID()
        if node == self.decided_at:
            return
        point = np.array(self.get_values())[self.places]
        violation = self.activity(point) - self.most
        violated = np.flatnonzero(violation > 1e-4)
        if not violated.size:
            return
        self.decided_at = node
        violated = violated[::-1] if self.reading.cut_ties == "last" else violated
        scores = {"efficacy": violation / self.norm, "parallelism": self.parallelism}
        scores["directed_cutoff"] = scores["efficacy"]
        if "directed_cutoff" in self.chooser.needed("cuts") and self.has_incumbent():
            direction = np.array(self.get_incumbent_values())[self.places] - point
            along = np.maximum(np.abs(self.activity(direction)), 1e-9)
            along = along if self.reading.cutoff_formula == "product" else 1 / along
            scores["directed_cutoff"] = violation * np.linalg.norm(direction) * along
        needed = {name: scores[name][violated].tolist() for name in self.chooser.needed("cuts")}
        for cover in violated[self.chooser.choose("cuts", needed, 2)]:
            members = self.places[self.first[cover] : self.last[cover] + 1].tolist()
            cut = cplex.SparsePair(members, [1.0] * len(members))
            self.add(cut, "L", float(self.most[cover]))


def solve(
    problem: Knapsacks, chooser: Chooser, node_limit: int, reading: Reading, shuffled: bool = False
) -> Outcome:
    program = problem.program()
    places = np.arange(len(program.objective))  # each variable's column in CPLEX
    if shuffled:
        np.random.RandomState(1).shuffle(places)
    objective = np.array(program.objective, float)[places.argsort()].tolist()
    with cplex.Cplex() as model:
        for silence in (model.set_log_stream, model.set_results_stream, model.set_warning_stream):
            silence(None)
        model.objective.set_sense(model.objective.sense.maximize)
        model.variables.add(obj=objective, types="B" * len(objective))
        model.linear_constraints.add(
            lin_expr=[[places[row.columns].tolist(), [*row.coefficients]] for row in program.rows],
            senses="L" * len(program.rows),
            rhs=[row.high for row in program.rows],
        )
        for kind in _CUT_KINDS.split():
            getattr(model.parameters.mip.cuts, kind).set(-1)
        model.parameters.threads.set(1)
        model.parameters.mip.limits.nodes.set(node_limit)
        model.register_callback(_BestTwoCovers).prepare(problem, chooser, reading, places)
        model.solve()
        solution = model.solution
        finished = (solution.status.MIP_optimal, solution.status.optimal_tolerance)
        return Outcome(
            solution.progress.get_num_nodes_processed(),
            solution.progress.get_num_iterations(),
            "optimal" if solution.get_status() in finished else "node_limit",
            round(solution.get_objective_value()),
        )
