"""The paper's method as a plain CPLEX script, which uses none of branchtune's code."""

import cplex
import numpy as np
from cplex.callbacks import UserCutCallback


def extended_covers(weights, capacities):
    """Each cover as a row of zeros and ones, with its right-hand side."""
    items, covers = len(weights), []
    for knapsack, capacity in enumerate(capacities):
        for end in range(1, items + 1):
            for start in reversed(range(end)):
                if sum(weights[start : end - 1]) <= capacity < sum(weights[start:end]):
                    row = np.zeros(items * len(capacities))
                    row[knapsack * items : knapsack * items + end] = 1
                    covers.append((row, end - start - 1))
    return covers


class TwoBest(UserCutCallback):
    def __call__(self):
        x = np.array(self.get_values())
        violated = [(a, b) for a, b in self.covers if a @ x > b + 1e-4]
        if not violated or self.get_node_ID() == self.last_node:
            return
        self.last_node = self.get_node_ID()
        if self.reading == "published":
            violated.reverse()
        totals = [self.total(a, b, x) for a, b in violated]
        for position in sorted(np.argsort(np.negative(totals), kind="stable")[:2]):
            a, b = violated[position]
            self.add([a.nonzero()[0].tolist(), a[a > 0].tolist()], "L", b)

    def total(self, a, b, x):
        norm, is_text = np.linalg.norm, self.reading == "text"
        cosine = a @ self.objective / norm(a) / norm(self.objective)
        scores = dict.fromkeys(("efficacy", "directed_cutoff"), (a @ x - b) / norm(a))
        scores["parallelism"] = cosine if is_text else np.arccos(cosine)
        if self.has_incumbent():
            way = np.array(self.get_incumbent_values()) - x
            along = abs(a @ way)
            scores["directed_cutoff"] = (a @ x - b) * norm(way) * (1 / along if is_text else along)
        return sum(weight * round(1e9 * scores[name]) for name, weight in self.mix.items())


def plain_solve(weights, profits, capacities, mix, reading, node_limit):
    """The nodes, LP iterations and best profit of one solve."""
    items, objective = len(weights), [float(profit) for profit in profits] * len(capacities)
    with cplex.Cplex() as model:
        model.set_log_stream(None)
        model.set_results_stream(None)
        model.set_warning_stream(None)
        model.objective.set_sense(model.objective.sense.maximize)
        model.variables.add(obj=objective, types="B" * len(objective))
        for k, capacity in enumerate(capacities):
            row = [list(range(k * items, (k + 1) * items)), list(map(float, weights))]
            model.linear_constraints.add([row], "L", [float(capacity)])
        for item in range(items):
            row = [list(range(item, len(objective), items)), [1] * len(capacities)]
            model.linear_constraints.add([row], "L", [1])
        for parameter in vars(model.parameters.mip.cuts).values():
            if hasattr(parameter, "set"):
                parameter.set(-1)
        model.parameters.threads.set(1)
        model.parameters.mip.limits.nodes.set(node_limit)
        callback = model.register_callback(TwoBest)
        callback.covers, callback.last_node = extended_covers(weights, capacities), -1
        callback.objective, callback.mix, callback.reading = np.array(objective), mix, reading
        model.solve()
        progress = model.solution.progress
        nodes = max(progress.get_num_nodes_processed(), 1)
        return nodes, progress.get_num_iterations(), round(model.solution.get_objective_value())
