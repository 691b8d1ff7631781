from pyscipopt import Model, quicksum


def packing(rng, items, rows=3):
    model = Model()
    taken = [model.addVar(vtype="B", obj=profit) for profit in rng.integers(50, 99, items).tolist()]
    for weights in rng.integers(30, 99, (rows, items)).tolist():
        model.addCons(quicksum(w * x for w, x in zip(weights, taken, strict=True)) <= 30 * items)
    model.setMaximize()
    return model
