"""Checks the numbers that `evaluate` is given, before anything is drawn or solved."""

from collections.abc import Iterable
from itertools import islice
from numbers import Integral
from typing import Any

from branchtune._experiment.config import as_seconds
from branchtune._rules.solve import Limits

MAX_SOLVES = 1_000_000
MAX_SEEDS = 10_000
MAX_NODES = 10**12
_LARGEST_SEED = 2**31 - 1


def whole_number(name: str, given: Any, least: int, most: int) -> int:
    """An argument as an integer, which has to lie in a range."""
    is_whole = isinstance(given, Integral) or (isinstance(given, float) and given.is_integer())
    if isinstance(given, bool) or not is_whole or not least <= int(given) <= most:
        raise ValueError(
            f"{name}: should be a whole number from {least} to {most:,}, not {given!r:.60}"
        )
    return int(given)


def checked_cores(cores: Any) -> int:
    """The argument `cores` as an integer."""
    return whole_number("cores", cores, 1, 4096)


def checked_seeds(seeds: Any) -> list[int]:
    """The list of seeds that the argument `seeds`, a number or a list, stands for."""
    if not isinstance(seeds, Iterable) or isinstance(seeds, str):
        return list(range(whole_number("seeds", seeds, 1, MAX_SEEDS)))
    listed = [
        whole_number("a seed", seed, 0, _LARGEST_SEED) for seed in islice(seeds, MAX_SEEDS + 1)
    ]
    if not 1 <= len(listed) <= MAX_SEEDS:
        raise ValueError(f"seeds: should list at least one and at most {MAX_SEEDS:,}")
    return listed


def checked_samples(samples: Any, seeds: int) -> range | None:
    """The positions of the instances to use, or None for the default."""
    if samples is None:
        return None
    if not isinstance(samples, range):
        samples = range(whole_number("samples", samples, 1, MAX_SOLVES))
    if not samples or min(samples[0], samples[-1]) < 0:
        raise ValueError(f"samples: {samples} should hold at least one position, and none below 0")
    if samples[MAX_SOLVES // seeds :]:
        raise ValueError(f"samples and seeds give more than the limit of {MAX_SOLVES:,} solves")
    ascending: range = samples if samples.step > 0 else samples[::-1]
    return ascending


def checked_limits(node_limit: Any, time_limit: Any) -> Limits:
    """The limits of one solve, from the arguments `node_limit` and `time_limit`."""
    nodes = None if node_limit is None else whole_number("node_limit", node_limit, 1, MAX_NODES)
    try:
        seconds = None if time_limit in (None, float("inf")) else as_seconds(time_limit)
    except ValueError as error:
        raise ValueError(f"time_limit: {error}") from None
    return Limits(nodes, seconds)
