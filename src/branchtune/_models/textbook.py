"""Textbook problems, to try rules and races on without any files.

An instance's random stream depends on its family's dump. So a key that was added later is left
out of the dump at its default, where it must also draw the same numbers as before.
"""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from itertools import combinations
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field, TypeAdapter, model_validator

from branchtune._common.section import Integer, Real
from branchtune._models.bidders import Market, draw_bidder, draw_links
from branchtune._models.family import SCIP_AS_SHIPPED, Name, Record
from branchtune._models.generated import Generated, later_key
from branchtune._models.reading import ModelText

Random = np.random.RandomState


class _Written(Generated):
    """A family that writes its instances in LP format."""

    defaults: ClassVar[dict[str, dict[str, Any]]] = SCIP_AS_SHIPPED

    @abstractmethod
    def lines(self, random: Random) -> Iterator[str]:
        """Draws an instance, and yields the lines of its LP file without the final `End`."""

    def record(self, seed: int, name: Name) -> Record:
        """The seed from which one instance is drawn."""
        return {"draw": int(self.random(seed, name).randint(2**31))}

    def problem(self, name: Name, record: Record) -> ModelText:
        """One instance, as the text of an LP file."""
        lines = [*self.lines(Random(record["draw"])), "End\n"]
        return ModelText(f"{self.family} {name}", "lp", "\n".join(lines).encode())

    def title(self) -> str:
        """The family in words, for a figure."""
        return self.family.replace("_", " ").capitalize()


def _sum(terms: Iterable[tuple[Any, str]]) -> str:
    """Formats pairs of a coefficient and a variable's name as a sum in LP format."""
    return "".join(f"\n {coefficient:+.8g} {name}" for coefficient, name in terms)


def _binaries(names: Iterable[str]) -> str:
    """The Binaries section of an LP file, for these variables."""
    return "Binaries\n " + "\n ".join(names)


class SetCover(_Written):
    """The cheapest sets that cover every element. Each element is in at least two sets."""

    elements: Integer = Field(270, ge=1, le=10_000, description="the rows")
    sets: Integer = Field(400, ge=2, le=10_000, description="the columns")
    density: Real = later_key(0.05, "the share of the matrix that is 1", gt=0, le=1)
    max_cost: Integer = later_key(100, "of a set; the least is 1", ge=1, le=10**7)

    def size(self) -> tuple[float, float]:
        """The number of variables and the expected number of nonzeros of an instance."""
        return self.sets, self.elements * max(self.sets * self.density, 2)

    def lines(self, random: Random) -> Iterator[str]:
        """Draws a set cover problem, and yields the lines of its LP file."""
        names = [f"x{index}" for index in range(self.sets)]
        costs = random.randint(1, self.max_cost + 1, self.sets)
        yield "Minimize" + _sum(zip(costs, names, strict=True))
        yield "Subject To"
        for element in range(self.elements):
            size = max(random.binomial(self.sets, self.density), 2)
            covering = sorted(random.choice(self.sets, size, replace=False))
            yield f" cover{element}:{_sum((1, names[index]) for index in covering)} >= 1"
        yield _binaries(names)


_SUBSTITUTES = 5


class _Bids(NamedTuple):
    """The bids of an auction."""

    bundles: list[Any]
    prices: list[Any]
    bidders: list[range]
    """The bids of each bidder who has made several, of which at most one may win."""


class Auction(_Written):
    """The best bids that share no item. A bundle is worth a little more than its items."""

    items: Integer = Field(70, ge=2, le=10_000)
    bids: Integer = Field(250, ge=1, le=100_000)
    add_item_probability: Real = later_key(0.7, "that a bundle grows further", ge=0, le=0.999)
    min_value: Real = later_key(1, "of an item", ge=0, le=1e5)
    max_value: Real = later_key(100, "of an item", gt=0, le=1e5)
    value_deviation: Real = later_key(0.3, "of a bidder's value, as a share", ge=0, le=1)
    additivity: Real = later_key(0.2, "n items gain n ** (1 + additivity)", ge=-1, le=1)
    scheme: Literal["uniform", "arbitrary"] = later_key("uniform", "how bundles are drawn")
    max_substitutes: Integer = later_key(_SUBSTITUTES, "further bids of a bidder", ge=0, le=100)

    @model_validator(mode="after")
    def _keys_fit(self) -> "Auction":
        """Refuses values and sizes that the auction's scheme cannot draw."""
        if self.min_value > self.max_value:
            raise ValueError("min_value should be at most max_value")
        if self.scheme == "uniform" and self.max_substitutes != _SUBSTITUTES:
            raise ValueError("max_substitutes is only for the scheme arbitrary")
        # That scheme links all pairs of items, and grows a bundle from each item of a bundle.
        if self.scheme == "arbitrary" and (self.items > 2000 or self.add_item_probability > 0.95):
            raise ValueError(
                "the scheme arbitrary takes at most 2,000 items and an add_item_probability of 0.95"
            )
        return self

    def size(self) -> tuple[float, float]:
        """The number of variables and the expected number of nonzeros of an instance."""
        mean_bundle = 1 + 1 / (1 - self.add_item_probability)
        return self.bids, self.bids * min(mean_bundle, self.items)

    def lines(self, random: Random) -> Iterator[str]:
        """Draws an auction, and yields the lines of its LP file."""
        values = random.uniform(self.min_value, self.max_value, self.items)
        draw = self._uniform_bids if self.scheme == "uniform" else self._arbitrary_bids
        bids = draw(values, random)
        names = [f"x{bid}" for bid in range(self.bids)]
        bids_on: list[list[str]] = [[] for _ in range(self.items)]
        for name, bundle in zip(names, bids.bundles, strict=True):
            for item in bundle:
                bids_on[item].append(name)
        yield "Maximize" + _sum(zip(bids.prices, names, strict=True))
        yield "Subject To"
        for item, rivals in enumerate(bids_on):
            if rivals:
                yield f" item{item}:{_sum((1, name) for name in rivals)} <= 1"
        for number, bidder in enumerate(bids.bidders):
            yield f" bidder{number}:{_sum((1, names[bid]) for bid in bidder)} <= 1"
        yield _binaries(names)

    def _uniform_bids(self, values: Any, random: Random) -> _Bids:
        """Draws one bid for each bidder, on items that are drawn uniformly."""
        stop_probability = round(1 - self.add_item_probability, 12)  # 1 - 0.7 is not 0.3
        sizes = np.minimum(1 + random.geometric(stop_probability, self.bids), self.items)
        # A copy, as the draw is a view of an array of all items.
        bundles = [random.choice(self.items, size, replace=False).copy() for size in sizes]
        prices = [self._price(values[bundle], random) for bundle in bundles]
        return _Bids(bundles, prices, bidders=[])

    def _arbitrary_bids(self, values: Any, random: Random) -> _Bids:
        """Draws bids on related items, with substitutes."""
        market = Market(
            random,
            values,
            links=draw_links(random, self.items),
            deviation=self.value_deviation * self.max_value,
            add_item_probability=self.add_item_probability,
            additivity=self.additivity,
        )
        bids = _Bids([], [], [])
        while (made := len(bids.bundles)) < self.bids:
            prices = draw_bidder(market, min(self.max_substitutes, self.bids - made - 1))
            bids.bundles.extend(prices)
            bids.prices.extend(prices.values())
            if len(prices) > 2:  # two already share an item
                bids.bidders.append(range(made, made + len(prices)))
        return bids

    def _price(self, values: Any, random: Random) -> Any:
        """Draws the price of a bid on items with these common values."""
        factors = random.uniform(1 - self.value_deviation, 1 + self.value_deviation, len(values))
        return round(values @ factors + len(values) ** (1 + self.additivity), 2)


class FacilityLocation(_Written):
    """Which facilities to open in a square, to serve all demand within their capacities."""

    customers: Integer = Field(30, ge=1, le=1000)
    facilities: Integer = Field(25, ge=1, le=1000)
    capacity_ratio: Real = later_key(3, "all capacity over all demand", ge=1, le=1000)
    scheme: Literal["simple", "learn2branch"] = later_key("simple", "whose costs and rows it has")

    def size(self) -> tuple[float, float]:
        """The numbers of variables and nonzeros of an instance."""
        pairs = self.customers * self.facilities
        nonzeros_per_facility = 2 if self.scheme == "learn2branch" else 1
        return pairs + self.facilities, 4 * pairs + nonzeros_per_facility * self.facilities

    def lines(self, random: Random) -> Iterator[str]:
        """Draws a facility location problem, and yields the lines of its LP file."""
        customers, facilities = range(self.customers), range(self.facilities)
        demand = random.randint(5, 36, self.customers)
        size = random.randint(10, 161, self.facilities)
        rent = random.randint(100, 111, self.facilities) * size**0.5
        exact_capacity = size * self.capacity_ratio * demand.sum() / size.sum()
        capacity = np.ceil(exact_capacity)
        if self.scheme == "learn2branch":
            rent = np.floor(rent + random.randint(0, 91, self.facilities))
            if np.floor(exact_capacity).sum() >= demand.sum():  # or there would be no solution
                capacity = np.floor(exact_capacity)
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
            yield f" fit{f}:{served} - {capacity[f]:.0f} y{f} <= 0"
        if self.scheme == "learn2branch":
            opened = _sum((capacity[f], f"y{f}") for f in facilities)
            yield f" total_capacity:{opened} >= {demand.sum()}"
            yield "Bounds"
            yield from (f" x{c}_{f} <= 1" for c in customers for f in facilities)
        yield _binaries(f"y{f}" for f in facilities)


class LotSizing(_Written):
    """The cheapest set-ups of products on one machine. Without cuts its bound is very weak."""

    products: Integer = Field(12, ge=1, le=1000)
    periods: Integer = Field(24, ge=1, le=1000)

    def size(self) -> tuple[float, float]:
        """The numbers of variables and nonzeros of an instance."""
        cells = self.products * self.periods
        return 3 * cells, 6 * cells

    def lines(self, random: Random) -> Iterator[str]:
        """Draws a lot sizing problem, and yields the lines of its LP file."""
        demand = random.randint(20, 181, (self.products, self.periods))
        setup = random.randint(200, 1001, self.products)
        holding = random.randint(1, 4, self.products)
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
        yield _binaries(f"y{p}_{t}" for p, t in cells)


Edge = tuple[int, int]


class IndependentSet(_Written):
    """The most vertices of a random graph that share no edge."""

    vertices: Integer = Field(300, ge=2, le=10_000)
    # Before `degree`, so that a mistake in it is reported under its own name.
    affinity: Integer | None = Field(
        None, ge=1, le=500, description="the edges of each new vertex", exclude=True
    )
    degree: Integer | None = Field(
        8, ge=2, le=1000, description="of a vertex, on average", exclude_if=lambda v: v is None
    )
    graph: Literal["erdos_renyi", "barabasi_albert"] = "barabasi_albert"
    edge_probability: Real | None = later_key(None, "of each pair of vertices", gt=0, le=1)
    formulation: Literal["edges", "cliques"] = later_key("edges", "what a row stands for")

    @model_validator(mode="before")
    @classmethod
    def _one_key_gives_the_density(cls, given: Any) -> Any:
        """Refuses more than one of `degree`, `affinity` and `edge_probability`, and derives the
        kind of graph and the degree (twice the affinity) from the one given."""
        if not isinstance(given, dict):
            return given
        graphs = {"affinity": "barabasi_albert", "edge_probability": "erdos_renyi"}
        keys = [key for key in ("degree", *graphs) if given.get(key) is not None]
        if keys == ["degree", "affinity"] and given["degree"] == _twice(given["affinity"]):
            keys = ["affinity"]
        if len(keys) > 1:
            raise ValueError(f"{keys[0]} and {keys[1]} both set the number of edges; give one")
        if not keys:
            return {key: value for key, value in given.items() if key != "degree"}
        [key] = keys
        if key == "degree":
            return given
        if given.get("graph", graphs[key]) != graphs[key]:
            raise ValueError(f"{key} is only for the graph {graphs[key]}")
        return given | {"graph": graphs[key], "degree": _twice(given.get("affinity"))}

    @property
    def distribution(self) -> str:
        """The graph's parameters as text, which goes into the random seed of each instance.

        It leaves out `formulation`, so that both formulations get the same graphs.
        """
        return self.model_dump_json(exclude={"formulation"})

    def identities(self, seed: int, samples: int | None) -> dict[Name, str]:
        """For each instance, a text that tells its graph and formulation from others."""
        identities = super().identities(seed, samples)
        if self.formulation == "edges":
            return identities
        return {name: f"{text} {self.formulation}" for name, text in identities.items()}

    @property
    def _mean_degree(self) -> float:
        return self.degree or (self.edge_probability or 0) * (self.vertices - 1)

    def size(self) -> tuple[float, float]:
        """The number of variables and the expected number of nonzeros of an instance."""
        return self.vertices, self.vertices * min(self._mean_degree, self.vertices - 1)

    def lines(self, random: Random) -> Iterator[str]:
        """Draws a graph, and yields the lines of its independent set problem's LP file."""
        names = [f"x{vertex}" for vertex in range(self.vertices)]
        edges = list(self._edges(random))
        yield "Maximize" + _sum((1, name) for name in names)
        yield "Subject To"
        in_cliques: set[Edge] = set()
        if self.formulation == "cliques":
            for number, clique in enumerate(_cliques(self.vertices, edges)):
                in_cliques.update(combinations(clique, 2))
                yield f" clique{number}:{_sum((1, names[vertex]) for vertex in clique)} <= 1"
        for old, new in edges:
            if (old, new) not in in_cliques:
                yield f" edge{old}_{new}: x{old} + x{new} <= 1"
        yield _binaries(names)

    def _edges(self, random: Random) -> Iterator[Edge]:
        """Yields the edges of a random Erdős-Rényi or Barabási-Albert graph."""
        degrees = np.zeros(self.vertices)
        probability = self.edge_probability or self._mean_degree / (self.vertices - 1)
        affinity = int(self._mean_degree) // 2
        for new in range(1, self.vertices):
            if self.graph == "erdos_renyi":
                others = np.flatnonzero(random.rand(new) < probability)
            else:
                weights = degrees[:new].clip(1)
                odds = weights / weights.sum()
                others = random.choice(new, min(new, affinity), replace=False, p=odds)
            degrees[others] += 1
            degrees[new] = len(others)
            yield from ((old, new) for old in sorted(others.tolist()))


def _twice(affinity: Any) -> int | None:
    """The mean degree that an `affinity` stands for, or None if it is no whole number."""
    try:
        return 2 * int(TypeAdapter(Integer).validate_python(affinity))
    except ValueError:
        return None  # there is none, or its field will say what is wrong with it


def _cliques(vertices: int, edges: Iterable[Edge]) -> Iterator[list[int]]:
    """Disjoint cliques of two or more, each grown greedily from the vertices of highest degree."""
    neighbours: list[set[int]] = [set() for _ in range(vertices)]
    for first, second in edges:
        neighbours[first].add(second)
        neighbours[second].add(first)

    def by_degree(vertex: int) -> tuple[int, int]:
        return -len(neighbours[vertex]), vertex

    free = set(range(vertices))
    for centre in sorted(free, key=by_degree):
        if centre not in free:
            continue
        clique = [centre]
        for vertex in sorted(neighbours[centre] & free, key=by_degree):
            if neighbours[vertex].issuperset(clique):
                clique.append(vertex)
        free.difference_update(clique)
        if len(clique) > 1:
            yield sorted(clique)
