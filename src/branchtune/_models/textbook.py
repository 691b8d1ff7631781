"""Textbook problems, to try rules and races on without any files."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from branchtune._common.section import Integer
from branchtune._models.family import SCIP_AS_SHIPPED, Family, Name, Record
from branchtune._models.reading import ModelText


class _Written(Family):
    """A family that writes its instances in LP format."""

    defaults: ClassVar[dict[str, dict[str, Any]]] = SCIP_AS_SHIPPED

    @abstractmethod
    def lines(self, random: np.random.RandomState) -> Iterator[str]: ...

    def record(self, seed: int, name: Name) -> Record:
        return {"draw": int(self.random(seed, name).randint(2**31))}

    def problem(self, name: Name, record: Record) -> ModelText:
        lines = [*self.lines(np.random.RandomState(record["draw"])), "End\n"]
        return ModelText(f"{self.family} {name}", "lp", "\n".join(lines).encode())

    def title(self) -> str:
        return self.family.replace("_", " ").capitalize()


def _sum(terms: Iterable[tuple[Any, str]]) -> str:
    return "".join(f"\n {coefficient:+.8g} {name}" for coefficient, name in terms)


class SetCover(_Written):
    """The cheapest sets that cover every element. Each set has about 5% of the elements."""

    elements: Integer = Field(270, ge=1, le=10_000)
    sets: Integer = Field(400, ge=2, le=10_000)

    def lines(self, random: np.random.RandomState) -> Iterator[str]:
        names = [f"x{index}" for index in range(self.sets)]
        yield "Minimize" + _sum(zip(random.randint(1, 101, self.sets), names, strict=True))
        yield "Subject To"
        for element in range(self.elements):
            size = max(random.binomial(self.sets, 0.05), 2)
            covering = sorted(random.choice(self.sets, size, replace=False))
            yield f" cover{element}:{_sum((1, names[index]) for index in covering)} >= 1"
        yield "Binaries\n " + "\n ".join(names)


class Auction(_Written):
    """The best bids that share no item. A bundle is worth a little more than its items."""

    items: Integer = Field(70, ge=2, le=10_000)
    bids: Integer = Field(250, ge=1, le=100_000)

    def lines(self, random: np.random.RandomState) -> Iterator[str]:
        values = random.uniform(1, 100, self.items)
        sizes = np.minimum(1 + random.geometric(0.3, self.bids), self.items)
        bundles = [random.choice(self.items, size, replace=False) for size in sizes]
        prices = [values[b] @ random.uniform(0.7, 1.3, len(b)) + len(b) ** 1.2 for b in bundles]
        yield "Maximize" + _sum((round(price, 2), f"x{bid}") for bid, price in enumerate(prices))
        yield "Subject To"
        for item in range(self.items):
            if rivals := [(1, f"x{bid}") for bid, bundle in enumerate(bundles) if item in bundle]:
                yield f" item{item}:{_sum(rivals)} <= 1"
        yield "Binaries\n " + "\n ".join(f"x{bid}" for bid in range(self.bids))


class FacilityLocation(_Written):
    """Which facilities to open in a square, when all together could serve the demand thrice."""

    customers: Integer = Field(30, ge=1, le=1000)
    facilities: Integer = Field(25, ge=1, le=1000)

    def lines(self, random: np.random.RandomState) -> Iterator[str]:
        customers, facilities = range(self.customers), range(self.facilities)
        demand = random.randint(5, 36, self.customers)
        size = random.randint(10, 161, self.facilities)
        rent = random.randint(100, 111, self.facilities) * size**0.5
        capacity = np.ceil(size * 3 * demand.sum() / size.sum())
        apart = random.rand(self.customers, 1, 2) - random.rand(self.facilities, 2)
        haul = (10 * demand[:, None] * np.linalg.norm(apart, axis=2)).round(2)
        yield "Minimize" + _sum((round(rent[f]), f"y{f}") for f in facilities)
        yield _sum((haul[c, f], f"x{c}_{f}") for c in customers for f in facilities)
        yield "Subject To"
        for c in customers:
            yield f" serve{c}:{_sum((1, f'x{c}_{f}') for f in facilities)} >= 1"
            yield from (f" link{c}_{f}: x{c}_{f} - y{f} <= 0" for f in facilities)
        for f in facilities:
            served = _sum((demand[c], f"x{c}_{f}") for c in customers)
            yield f" fit{f}:{served} - {capacity[f]:g} y{f} <= 0"
        yield "Binaries\n " + "\n ".join(f"y{f}" for f in facilities)


class LotSizing(_Written):
    """The cheapest set-ups of products on one machine. Without cuts its bound is very weak."""

    products: Integer = Field(12, ge=1, le=1000)
    periods: Integer = Field(24, ge=1, le=1000)

    def lines(self, random: np.random.RandomState) -> Iterator[str]:
        demand = random.randint(20, 181, (self.products, self.periods))
        setup, holding = (random.randint(*ends, self.products) for ends in ((200, 1001), (1, 4)))
        capacity = max(round(1.6 * demand.sum() / self.periods), demand.sum(axis=0).max())
        cells = list(np.ndindex(demand.shape))
        yield "Minimize" + _sum((setup[p], f"y{p}_{t}") for p, t in cells)
        yield _sum((holding[p], f"s{p}_{t}") for p, t in cells)
        yield "Subject To"
        for p, t in cells:
            stock = f" + s{p}_{t - 1}" if t else ""
            yield f" flow{p}_{t}: x{p}_{t}{stock} - s{p}_{t} = {demand[p, t]}"
            yield f" setup{p}_{t}: x{p}_{t} - {min(capacity, demand[p, t:].sum())} y{p}_{t} <= 0"
        for t in range(self.periods):
            made = _sum((1, f"x{p}_{t}") for p in range(self.products))
            yield f" machine{t}:{made} <= {capacity}"
        yield "Binaries\n " + "\n ".join(f"y{p}_{t}" for p, t in cells)


class IndependentSet(_Written):
    """The most vertices of a random graph that share no edge."""

    vertices: Integer = Field(300, ge=2, le=10_000)
    degree: Integer = Field(8, ge=2, le=1000, description="of a vertex, on average")
    graph: Literal["erdos_renyi", "barabasi_albert"] = "barabasi_albert"

    def lines(self, random: np.random.RandomState) -> Iterator[str]:
        names, degrees = [f"x{v}" for v in range(self.vertices)], np.zeros(self.vertices)
        yield "Maximize" + _sum((1, name) for name in names)
        yield "Subject To"
        for new in range(1, self.vertices):
            if self.graph == "erdos_renyi":
                others = np.flatnonzero(random.rand(new) < self.degree / (self.vertices - 1))
            else:
                odds = degrees[:new].clip(1) / degrees[:new].clip(1).sum()
                others = random.choice(new, min(new, self.degree // 2), replace=False, p=odds)
            degrees[others] += 1
            degrees[new] = len(others)
            yield from (f" edge{old}_{new}: x{old} + x{new} <= 1" for old in sorted(others))
        yield "Binaries\n " + "\n ".join(names)
