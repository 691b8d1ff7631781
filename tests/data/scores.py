"""Scores and a family, as a user writes them."""

from pyscipopt import Model, quicksum


def efficacy(model, cuts):
    return [model.getCutEfficacy(cut) for cut in cuts]


def most_fractional(model, splits):
    return [abs(split.value - round(split.value)) for split in splits]


def best_bound(model, nodes):
    return [-node.bound for node in nodes]


def packing(rng, items, rows=3):
    model = Model()
    taken = [model.addVar(vtype="B", obj=profit) for profit in rng.integers(50, 99, items).tolist()]
    for weights in rng.integers(30, 99, (rows, items)).tolist():
        model.addCons(quicksum(w * x for w, x in zip(weights, taken, strict=True)) <= 30 * items)
    model.setMaximize()
    return model


def shallower_first(model, first, second):
    return first.depth - second.depth
