"""Mistakes that the user can mend, and the base of the models that look for them."""

import difflib
from collections.abc import Collection
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, model_validator


class BranchtuneError(Exception):
    """A problem whose message says it all, so it is shown without a traceback."""


def unknown(what: str, name: object, known: Collection[str]) -> ValueError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    text = str(name)[:80]
    if nearest := difflib.get_close_matches(text.lower(), known, n=1):
        return ValueError(f"unknown {what} {text!r}; did you mean {nearest[0]!r}?")
    hint = f"; choose from {', '.join(known)}" if len(known) <= 25 else ""
    return ValueError(f"unknown {what} {text!r}{hint}")


def _no_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


Integer = Annotated[int, BeforeValidator(_no_boolean)]
Real = Annotated[float, BeforeValidator(_no_boolean)]


class Section(BaseModel):
    """A section of the config: immutable, and closed to keys that it does not declare."""

    model_config = ConfigDict(
        frozen=True, validate_default=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            for key in given:
                if key not in cls.model_fields:
                    raise unknown("key", key, cls.model_fields)
        return given
