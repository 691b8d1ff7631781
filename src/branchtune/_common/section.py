"""The base class of the config's sections, which families and rules declare for themselves."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from branchtune._common.errors import BranchtuneError, unknown


def _no_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def whole(value: Any) -> Any:
    """Converts text such as `1e5`, as YAML and the command line give it, to an integer, refuses a
    boolean, and returns any other value unchanged."""
    with suppress(ValueError):
        if isinstance(value, str) and "e" in value.lower() and float(value).is_integer():
            return int(float(value))
    return _no_boolean(value)


Integer = Annotated[int, BeforeValidator(whole)]
Real = Annotated[float, BeforeValidator(_no_boolean)]


class Section(BaseModel):
    """A section of the config: immutable, and closed to keys that it does not declare."""

    model_config = ConfigDict(
        frozen=True,
        defer_build=True,
        validate_default=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, dict) and cls.model_config.get("extra") != "allow":
            for key in given:
                if key not in cls.model_fields:
                    raise unknown("key", key, cls.model_fields)
        return given


@contextmanager
def as_user_error(where: str) -> Iterator[None]:
    """Turns a validation error in the `with` block into a short `BranchtuneError` whose message
    starts with `where`."""
    try:
        yield
    except ValidationError as errors:
        error = errors.errors()[0]
        keys = ".".join(map(str, error["loc"]))
        cause = error["msg"].removeprefix("Value error, ")
        raise BranchtuneError(": ".join(filter(None, (where, keys, cause)))) from None
    except (ValueError, TypeError) as error:
        raise BranchtuneError(f"{where}: {error}") from None
