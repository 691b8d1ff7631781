"""What users call on a model in their own scripts: reading it, and attaching a result to it."""

import math
import warnings
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from pyscipopt import SCIP_STAGE, Model

from branchtune._common.errors import BranchtuneError
from branchtune._models import Knapsacks
from branchtune._models.reading import read_text
from branchtune._rules.cuts import NAME
from branchtune._rules.setup import Setup
from branchtune._rules.solve import configure
from branchtune._rules.splits import SPLITS
from branchtune._scip.check import open_model
from branchtune._scip.model import Layout
from branchtune._scip.parameters import HYBRID_WEIGHTS, defaults
from branchtune._sharing import Chooser
from branchtune._store.files import read_versioned

if TYPE_CHECKING:
    from branchtune._store.results import Results


def attach(model: Model, tuned: "Results | str | PathLike[str]", *, force: bool = False) -> bool:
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
        _attach_setup(model, Setup.model_validate(setting), answer["knapsacks"])
    return setting is not None


def read_model(path: str | PathLike[str]) -> Model:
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


def _attach_setup(model: Model, setup: Setup, knapsacks: bool) -> None:
    """Gives a model a set-up, which was tuned on knapsack problems if `knapsacks` says so."""
    if model.getStage() != SCIP_STAGE.PROBLEM:
        raise BranchtuneError(
            "attach the setting before the model is solved, or after freeTransform"
        )
    before = model.getParams()
    if any(f"/{NAME}/" in name for name in before):
        raise BranchtuneError(
            "this model has branchtune's plugins already, and SCIP cannot take a plugin out; "
            "they stay in force for later solves, and another setting needs a new model"
        )
    if (rule := setup.needs_knapsacks()) and not (knapsacks and find_knapsacks(model)):
        raise BranchtuneError(f"{rule} needs a multiple knapsack model, and this one is not")
    # A depth limit would make SCIP call a solution optimal that is not.
    setup = setup.model_copy(update={"depth_limit": None})
    configure(
        model, lambda: find_knapsacks(model) if knapsacks else None, setup, Chooser(setup.setting())
    )

    named = {name for name in setup.scip.parameters if not name.startswith("limits/")}
    if setup.cuts.is_left_to_scip and "scip" not in setup.cuts.score:
        named |= {*HYBRID_WEIGHTS.values()}
    if SPLITS[setup.branching.candidates].adds_constraints:
        named.add("misc/usesymmetry")  # which would give wrong answers
    # What has no default belongs to one of the user's own plugins.
    own = {name: value for name, value in before.items() if value != defaults().get(name)}
    model.setParams({name: value for name, value in own.items() if name not in named})


def find_knapsacks(model: Model) -> Layout | None:
    """The layout of a model that is a multiple knapsack problem and nothing else."""
    variables, constraints = model.getVars(), model.getConss(transformed=False)
    if model.getObjectiveSense() != "maximize" or any(v.vtype() != "BINARY" for v in variables):
        return None
    if not all(constraint.isLinear() for constraint in constraints):
        return None
    fits, groups = [], []
    for constraint in constraints:
        members = [variable.getIndex() for variable in model.getConsVars(constraint) or []]
        row = dict(zip(members, model.getConsVals(constraint) or [], strict=True))
        whole = all(weight > 0 and weight.is_integer() for weight in row.values())
        if model.getLhs(constraint) > 0 or not whole:
            return None
        if model.getRhs(constraint) == 1 and set(row.values()) == {1}:
            groups.append(members)
        else:
            fits.append((row, math.floor(model.getRhs(constraint))))
    if len(fits) == 1:
        groups = [[member] for member in fits[0][0]]
    # One column of the table for each item, one line for each knapsack.
    table = [[member for group in groups for member in group if member in row] for row, _ in fits]
    by_index = {variable.getIndex(): variable for variable in variables}
    if not fits or sorted(member for line in table for member in line) != sorted(by_index):
        return None
    items = [
        [(int(row[member]), by_index[member].getObj()) for member in line]
        for (row, _), line in zip(fits, table, strict=True)
    ]
    if len(items[0]) != len(groups) or any(line != items[0] for line in items):
        return None
    order = sorted(range(len(groups)), key=lambda item: -items[0][item][0])
    weights, profits = zip(*(items[0][item] for item in order), strict=True)
    knapsacks = Knapsacks(weights, profits, [capacity for _, capacity in fits])
    return Layout(knapsacks, [by_index[line[item]] for line in table for item in order])
