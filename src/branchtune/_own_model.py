"""What users call on a model in their own scripts: reading it, and attaching a result to it."""

import warnings
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from branchtune._common.errors import BranchtuneError
from branchtune._models.reading import read_text
from branchtune._rules.attach import attach as attach_setup
from branchtune._rules.setup import Setup
from branchtune._scip.check import open_model
from branchtune._store.files import read_versioned

if TYPE_CHECKING:
    from branchtune._scip.model import Model  # type: ignore[attr-defined]
    from branchtune._store.results import Results


def attach(model: "Model", tuned: "Results | str | PathLike[str]", *, force: bool = False) -> bool:
    """Gives a `pyscipopt.Model` the setting that an experiment recommends.

    Call it once the model is built and before `optimize`. Your limits stay yours, and so do
    your plugins and the parameters that the setting does not name.

    Args:
        model: The model to configure.
        tuned: What `tune` returned, an experiment's folder, or the `tuned.json` in it.
        force: Attach the best setting of the training instances even where the held-out ones
            show no gain.

    Returns:
        Whether a setting was attached. False means that untouched SCIP is the recommendation.

    Example:
        >>> branchtune.attach(model, "results/models")
        True
        >>> model.optimize()
    """
    path = Path(tuned) if isinstance(tuned, str | PathLike) else tuned.folder
    path = path / "tuned.json" if path.is_dir() else path
    answer = read_versioned(path)
    if "best_on_training" not in answer:
        raise BranchtuneError(f"{path}: is not a tuned.json")
    setting = answer["best_on_training"]["setting"] if force else answer["setting"]
    if setting is not None:
        attach_setup(model, Setup.model_validate(setting), answer["knapsacks"])
    return setting is not None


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
