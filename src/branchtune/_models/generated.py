"""What the built-in families share: a limit on their size, and keys that keep old instances."""

from abc import abstractmethod
from typing import Any, Self

from pydantic import Field, model_validator

from branchtune._models.family import Family

MAX_VARIABLES = 500_000
MAX_NONZEROS = 2_000_000


def later_key(default: Any, description: str, **limits: Any) -> Any:
    """A pydantic field that is left out of dumps while it has its default, so that adding it to a
    family does not change the seeds of existing instances."""
    return Field(
        default, description=description, exclude_if=lambda value: value == default, **limits
    )


class Generated(Family):
    """A family whose keys give the size of its instances."""

    @abstractmethod
    def size(self) -> tuple[float, float]:
        """The expected numbers of variables and of nonzeros in one instance."""

    @model_validator(mode="after")
    def _is_not_too_large(self) -> Self:
        variables, nonzeros = self.size()
        if variables > MAX_VARIABLES or nonzeros > MAX_NONZEROS:
            keys = ", ".join(
                f"{key}: {getattr(self, key)}"
                for key in type(self).model_fields
                if key in self.model_fields_set - {"family"} and getattr(self, key) is not None
            )
            raise ValueError(
                f"{self.family} with {keys} has about {variables:,.0f} variables and "
                f"{nonzeros:,.0f} nonzeros; the limits are {MAX_VARIABLES:,} and {MAX_NONZEROS:,}"
            )
        return self
