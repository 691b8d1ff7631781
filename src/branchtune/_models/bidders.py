"""Bids with the "arbitrary relationships" of "Towards a Universal Test Suite for Combinatorial
Auction Algorithms", where a bidder wants one of several bundles of items that go together."""

from typing import Any, NamedTuple

import numpy as np

_BUDGET_FACTOR = 1.5
_RESALE_FACTOR = 0.5

Bundle = tuple[int, ...]


class Market(NamedTuple):
    """What all bidders of one auction share."""

    random: np.random.RandomState
    values: Any
    """Each item's common value."""
    links: Any
    """How well each pair of items goes together."""
    deviation: float
    """The most by which a bidder's value of an item differs from the common one."""
    add_item_probability: float
    additivity: float


def draw_links(random: np.random.RandomState, items: int) -> Any:
    """Draws how likely each item is to be wanted beside each other one."""
    upper = np.triu(random.rand(items, items), 1)
    links = upper + upper.T
    return links / links.sum(axis=1, keepdims=True)


def draw_bidder(market: Market, max_substitutes: int) -> dict[Bundle, float]:
    """Draws one bidder's bundles of items with their prices, or none if the first is worthless."""
    random, items = market.random, len(market.values)
    interests = random.rand(items)
    private_values = market.values + market.deviation * (2 * interests - 1)

    def price_of(bundle: Bundle) -> float:
        total = private_values[list(bundle)].sum() + len(bundle) ** (1 + market.additivity)
        return round(float(total), 2)

    def resale_value(bundle: Bundle) -> float:
        return float(market.values[list(bundle)].sum())

    size = min(random.geometric(1 - market.add_item_probability), items)
    first_item = random.choice(items, p=interests / interests.sum())
    wanted = _grow(market, interests, first_item, size)
    if price_of(wanted) <= 0:
        return {}
    # Each substitute has the same size, and grows from one item of the wanted bundle.
    candidates = {_grow(market, interests, item, size) for item in wanted} - {wanted}
    substitutes = [
        bundle
        for bundle in sorted(candidates)
        if 0 < price_of(bundle) <= _BUDGET_FACTOR * price_of(wanted)
        and resale_value(bundle) >= _RESALE_FACTOR * resale_value(wanted)
    ]
    substitutes.sort(key=price_of, reverse=True)
    return {bundle: price_of(bundle) for bundle in [wanted, *substitutes[:max_substitutes]]}


def _grow(market: Market, interests: Any, first_item: int, size: int) -> Bundle:
    """Draws a bundle of `size` items from `first_item` on, choosing each by the bidder's interest
    in it and its links to the items so far."""
    bundle = [int(first_item)]
    while len(bundle) < size:
        odds = interests * market.links[bundle].sum(axis=0)
        odds[bundle] = 0
        bundle.append(int(market.random.choice(len(odds), p=odds / odds.sum())))
    return tuple(sorted(bundle))
