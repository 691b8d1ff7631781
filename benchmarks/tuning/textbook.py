"""More kinds of model, so that portfolios are not learnt from a few. SCIP needs about a second."""

import math
from collections.abc import Callable
from itertools import combinations, permutations, product
from random import Random

from pyscipopt import Model, quicksum


def _distances(lot: Random, count: int) -> list[list[int]]:
    places = [(lot.uniform(0, 100), lot.uniform(0, 100)) for _ in range(count)]
    return [[round(math.dist(a, b)) for b in places] for a in places]


def assignment(model: Model, lot: Random, agents: int = 5, jobs: int = 20) -> None:
    """Generalised: the quicker an agent is at a job, the more it costs."""
    load = {pair: lot.randint(1, 100) for pair in product(range(agents), range(jobs))}
    x = {pair: model.addVar(vtype="B", obj=lot.randint(101, 121) - load[pair]) for pair in load}
    for job in range(jobs):
        model.addCons(quicksum(x[agent, job] for agent in range(agents)) == 1)
    for agent in range(agents):
        own = [(agent, job) for job in range(jobs)]
        room = int(0.8 * sum(load[pair] for pair in own) / agents)
        model.addCons(quicksum(load[pair] * x[pair] for pair in own) <= room)


def knapsack(model: Model, lot: Random, rows: int = 5, items: int = 50) -> None:
    weights = [[lot.randint(1, 1000) for _ in range(items)] for _ in range(rows)]
    values = [sum(column) // rows + lot.randint(0, 500) for column in zip(*weights, strict=True)]
    x = [model.addVar(vtype="B", obj=-value) for value in values]
    for row in weights:
        model.addCons(quicksum(w * item for w, item in zip(row, x, strict=True)) <= sum(row) // 2)


def stable_set(model: Model, lot: Random, nodes: int = 95) -> None:
    x = [model.addVar(vtype="B", obj=-lot.randint(5, 10)) for _ in range(nodes)]
    for first, second in lot.sample([*combinations(x, 2)], 5 * nodes):
        model.addCons(first + second <= 1)


def max_cut(model: Model, lot: Random, nodes: int = 48) -> None:
    sides = [model.addVar(vtype="B") for _ in range(nodes)]
    for first, second in lot.sample([*combinations(sides, 2)], 3 * nodes):
        cut = model.addVar(vtype="B", obj=-lot.randint(1, 10))
        model.addCons(cut <= first + second)
        model.addCons(cut <= 2 - first - second)


def medians(model: Model, lot: Random, places: int = 30, count: int = 5) -> None:
    """With capacities."""
    distance, demand = _distances(lot, places), [lot.randint(1, 20) for _ in range(places)]
    every = range(places)
    x = {(i, j): model.addVar(vtype="B", obj=distance[i][j]) for i, j in product(every, every)}
    model.addCons(quicksum(x[j, j] for j in every) == count)
    for j in every:
        model.addCons(quicksum(x[j, i] for i in every) == 1)
        served = quicksum(demand[i] * x[i, j] for i in every)
        model.addCons(served <= int(1.15 * sum(demand) / count) * x[j, j])


def salesman(model: Model, lot: Random, cities: int = 18) -> None:
    """In Miller, Tucker and Zemlin's form."""
    distance, arcs = _distances(lot, cities), [*permutations(range(cities), 2)]
    x = {(i, j): model.addVar(vtype="B", obj=distance[i][j]) for i, j in arcs}
    position = [model.addVar(ub=cities - 2) for _ in range(cities)]
    for city, end in product(range(cities), (0, 1)):
        model.addCons(quicksum(x[arc] for arc in arcs if arc[end] == city) == 1)
    for i, j in permutations(range(1, cities), 2):
        model.addCons(position[i] - position[j] + (cities - 1) * x[i, j] <= cities - 2)


def transport(model: Model, lot: Random, ends: int = 8) -> None:
    """With a fixed charge for each route."""
    supply = [lot.randint(5, 30) for _ in range(ends)]
    demand, flows = lot.sample(supply, ends), {}
    for i, j in product(range(ends), repeat=2):
        flows[i, j] = model.addVar(obj=lot.randint(1, 8))
        used = model.addVar(vtype="B", obj=lot.randint(50, 200))
        model.addCons(flows[i, j] <= min(supply[i], demand[j]) * used)
    for end in range(ends):
        model.addCons(quicksum(flows[end, j] for j in range(ends)) <= 1.1 * supply[end])
        model.addCons(quicksum(flows[i, end] for i in range(ends)) >= demand[end])


def power_plants(model: Model, lot: Random, plants: int = 11, hours: int = 18) -> None:
    """Unit commitment, with ramps and least running times."""
    sizes, outputs = [lot.randint(50, 300) for _ in range(plants)], []
    for size in sizes:
        price, idling, starting = lot.randint(15, 30), lot.randint(2, 6), lot.randint(5, 15)
        output = [model.addVar(obj=price) for _ in range(hours)]
        on = [model.addVar(vtype="B", obj=idling * size) for _ in range(hours)]
        start = [model.addVar(vtype="B", obj=starting * size) for _ in range(hours)]
        for hour in range(hours):  # the day repeats
            model.addCons(output[hour] <= size * on[hour])
            model.addCons(output[hour] >= 0.4 * size * on[hour])
            model.addCons(output[hour] - output[hour - 1] <= 0.5 * size)
            model.addCons(on[hour] - on[hour - 1] <= start[hour])
            model.addCons(quicksum(start[hour - ago] for ago in range(3)) <= on[hour])
        outputs.append(output)
    for hour, supply in enumerate(zip(*outputs, strict=True)):
        share = 0.5 + 0.25 * math.sin(2 * math.pi * hour / hours) + lot.uniform(-0.08, 0.08)
        model.addCons(quicksum(supply) == round(share * sum(sizes)))


def partitioning(model: Model, lot: Random, rows: int = 30, columns: int = 250) -> None:
    """A row may stay uncovered, at a high price."""
    covering = [[model.addVar(vtype="B", obj=500)] for _ in range(rows)]
    for _ in range(columns):
        members = lot.sample(covering, lot.randint(3, 8))
        column = model.addVar(vtype="B", obj=lot.randint(20, 60) * len(members))
        for row in members:
            row.append(column)
    for row in covering:
        model.addCons(quicksum(row) == 1)


def tardiness(model: Model, lot: Random, jobs: int = 28) -> None:
    """On one machine, with a variable for each job and starting time."""
    lengths = [lot.randint(1, 10) for _ in range(jobs)]
    running: list[list] = [[] for _ in range(sum(lengths))]
    for length in lengths:
        due, weight = lot.randint(0, len(running) // 2), lot.randint(1, 10)
        lateness = [max(end - due, 0) for end in range(length, len(running) + 1)]
        starts = [model.addVar(vtype="B", obj=weight * late) for late in lateness]
        model.addCons(quicksum(starts) == 1)
        for time, offset in product(range(len(starts)), range(length)):
            running[time + offset].append(starts[time])
    for at_once in running:
        model.addCons(quicksum(at_once) <= 1)


TEXTBOOK: dict[str, Callable[[Model, Random], None]] = {
    build.__name__: build
    for build in (
        *(assignment, knapsack, stable_set, max_cut, medians),
        *(salesman, transport, power_plants, partitioning, tardiness),
    )
}
