"""Notices values that a caller has set in a function's module, which other processes would miss."""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from types import CodeType
from typing import Any

import numpy as np


def state_of(function: Callable[..., Any]) -> dict[str, str]:
    """The values, as text by name, of the global variables that a function and its helpers use."""
    module, state = function.__globals__, dict[str, str]()
    waiting, seen = [function], {function}
    while waiting:
        for name in module.keys() & set(_names_in(waiting.pop().__code__)):
            value = module[name]
            helper = inspect.unwrap(value) if callable(value) else None
            if inspect.ismodule(value) or inspect.isclass(value):
                continue
            if not inspect.isfunction(helper):
                state[name] = repr(_plain(value))
            elif helper.__globals__ is module and helper not in seen:
                seen.add(helper)
                waiting.append(helper)
    return state


def _names_in(code: CodeType) -> Iterator[str]:
    """Yields the global names and attributes that some code uses, with its inner functions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _plain(value: Any) -> Any:
    """Reduces a value to numbers and strings for comparison: an array to its hash, and any other
    object to its class name."""
    if isinstance(value, dict):
        return [(_plain(key), _plain(item)) for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return hashlib.sha256(value.tobytes()).hexdigest()
    return value if isinstance(value, int | float | str | None) else type(value).__name__
