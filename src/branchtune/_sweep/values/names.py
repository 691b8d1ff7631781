"""What a name under `values` stands for: a SCIP parameter, a key of the set-up, or an argument."""

from collections.abc import Mapping
from typing import Any

from branchtune._common.errors import BranchtuneError, unknown
from branchtune._common.section import as_user_error
from branchtune._rules.setup import Setup
from branchtune._scip.parameters import HYBRID_WEIGHTS, checked, defaults
from branchtune._sweep.values.numbers import Number, Values, numbers_of

SETUP_KEYS = ("cuts.per_node", "cuts.waves", "branching.max_coefficient", "depth_limit")
"""The keys of a set-up that are numbers."""


def is_parameter(name: str) -> bool:
    """Whether a name under `values` is one of SCIP's parameters."""
    return "/" in name


def is_argument(name: str) -> bool:
    """Whether a name under `values` is a keyword argument for the user's functions."""
    return not is_parameter(name) and name not in SETUP_KEYS


def parse_values(given: Any) -> dict[str, list[Number]]:
    """Parses a sweep's `values` into a sorted list of numbers for each name, of the right type."""
    if not isinstance(given, Mapping):
        raise ValueError("should be a mapping of names to numbers, as in {cuts.per_node: [1, 2]}")
    values = {}
    for name, numbers in given.items():
        try:
            values[name] = _typed(str(name), numbers)
        except ValueError as error:
            raise ValueError(f"{name!s:.80}: {error}") from None
    return values


def _typed(name: str, given: Any) -> list[Number]:
    """A name's values, checked against the type and range of what it names."""
    if is_parameter(name):
        return _of_a_parameter(name, given)
    if name in SETUP_KEYS:
        return _whole(numbers_of(given))
    if not name.isidentifier():
        raise unknown("number of the set-up", name, SETUP_KEYS)
    return numbers_of(given)


def _of_a_parameter(name: str, given: Any) -> list[Number]:
    """Parses the numbers to try for a SCIP parameter, and checks its name, type and range."""
    if name not in defaults():
        raise unknown("SCIP parameter", name, defaults())
    if name in HYBRID_WEIGHTS.values():
        raise ValueError("is the weight of a score; list the scores under the sweep's `cuts`")
    kind = type(defaults()[name])
    if kind not in (int, float):
        raise ValueError("is no number in SCIP; set it under scip.parameters, or use `compare`")
    numbers = numbers_of(given)
    numbers = _whole(numbers) if kind is int else list(map(float, numbers))
    for end in (numbers[0], numbers[-1]):
        checked(name, end)
    return numbers


def _whole(numbers: list[Number]) -> list[Number]:
    """Converts numbers to integers, and raises if any has a fractional part."""
    for number in numbers:
        if number != int(number):
            raise ValueError(f"takes whole numbers, not {number}")
    return list(map(int, numbers))


def with_values(setup: Setup, values: Values) -> Setup:
    """A copy of a set-up with the given SCIP parameters, config keys and keyword arguments set.

    The values have been checked already.
    """
    for name, number in sorted(values.items()):  # as the order is part of a stored solve's key
        decision, _, key = name.rpartition(".")
        if is_parameter(name):
            setup = setup.with_parameters({name: number})
        elif is_argument(name):
            setup = setup.model_copy(update={"arguments": {**setup.arguments, name: number}})
        elif decision:
            rule = setup.rules[decision].model_copy(update={key: number})
            setup = setup.model_copy(update={decision: rule})
        else:
            setup = setup.model_copy(update={key: number})
    return setup


def check_key(setup: Setup, name: str, number: Number) -> None:
    """Raises unless the set-up is valid with this number for one of its keys."""
    try:
        with as_user_error(""):
            Setup.model_validate(with_values(setup, {name: number}).model_dump())
    except BranchtuneError as error:
        cause = str(error).partition(": ")[2].replace("Input should", "should")
        raise ValueError(f"{name} cannot be {number}: {cause}") from None
