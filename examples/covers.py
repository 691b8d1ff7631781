"""The paper's extended covers as a function of your own, for `family: chvatal`.

A knapsack's items come heaviest first. If some consecutive items do not fit together, then as many
of any items up to the last of them do not fit either.
"""

from itertools import accumulate

import numpy as np
from pyscipopt import Variable

from branchtune.scores import Cut


class Covers:
    """The covers of a model's knapsacks, which are its first constraints."""

    def __init__(self, model):
        self.variables = sorted(model.getVars(), key=Variable.getIndex)
        covers, first = [], 0
        for knapsack in model.getConss(transformed=False):
            if first == len(self.variables):
                break
            weights = model.getConsVals(knapsack)
            totals = np.cumsum([0, *weights])
            ends = np.searchsorted(totals, totals + model.getRhs(knapsack), "right")
            for start, end in enumerate(ends[ends <= len(weights)].tolist()):
                covers.append((first, first + end, end - start - 1.0))
            first += len(weights)
        self.covers = sorted(covers)

    def violated(self):
        packed = [0, *accumulate(map(Variable.getLPSol, self.variables))]
        return [
            Cut(self.variables[first:end], np.ones(end - first), most)
            for first, end, most in self.covers
            if packed[end] - packed[first] > most + 1e-4
        ]


def covers(model):
    if model.data is None:  # each solve has a new model
        model.data = Covers(model)
    return model.data.violated()
