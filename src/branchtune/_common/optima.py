"""When two objective values differ by more than a solver's tolerances explain."""

from typing import Any

TOLERANCE = 1e-5


def is_worse(value: Any, other: Any, sense: Any) -> Any:
    """For numbers or columns of them. `sense` is 1 to minimise and -1 to maximise."""
    if value is None or other is None:
        return False
    return sense * (value - other) > TOLERANCE * (1 + abs(other))
