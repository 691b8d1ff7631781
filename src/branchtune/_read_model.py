"""Reads a user's model for their own scripts, as `tune` reads it."""

import warnings
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from branchtune._models.reading import read_text
from branchtune._scip.check import open_model

if TYPE_CHECKING:
    from branchtune._scip.model import Model  # type: ignore[attr-defined]


def read_model(path: str | PathLike[str]) -> "Model":
    """The `pyscipopt.Model` that a file states, with the file's own names.

    It takes every file that `branchtune tune` takes. Where solvers disagree on a file's meaning,
    a warning says which reading was taken.

    Args:
        path: A model file, plain or packed.

    Returns:
        A new model, ready to solve.

    Raises:
        BranchtuneError: With the file, the line and the cause, if it cannot be read.

    Example:
        >>> model = branchtune.read_model("air03.mps.gz")
        >>> model.optimize()
    """
    model, checked = open_model(read_text(Path(path).expanduser()))
    model.setProbName(Path(path).name.partition(".")[0].encode(errors="replace").decode())
    for note in checked.notes:
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return model
