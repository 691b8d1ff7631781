"""Writes a user's model to text, if text can hold all of it."""

import tempfile
from pathlib import Path
from typing import Any

from pyscipopt import SCIP_STAGE, Model

from branchtune._common.errors import BranchtuneError
from branchtune._scip.check import is_linear
from branchtune._scip.library import branching_priority, captured_output, count
from branchtune._scip.parameters import Value, changed, own_plugins

_FLAGS = ("Initial", "Separated", "Enforced", "Checked", "Propagated", "Modifiable", "Removable")


def export(model: Model, name: str) -> tuple[str, dict[str, Value]]:
    """The model in SCIP's own format, and the parameters that were set on it."""
    copy, lost = Model(), []
    if own_plugins(model) or count("Eventhdlrs", model) > count("Eventhdlrs", copy):
        raise _refusal(name, "plugins")
    if model.getStage() != SCIP_STAGE.PROBLEM:
        raise BranchtuneError(f"{name}: has been solved; call freeTransform() on it first")
    with tempfile.TemporaryDirectory() as folder, captured_output():
        model.writeProblem(str(path := Path(folder, "model.cip")), genericnames=True, verbose=False)
        copy.readProblem(str(path))
        text = path.read_text(encoding="utf-8", errors="replace")
    if any(map(branching_priority, model.getVars())):
        lost.append("branching priorities")
    if model.getNSols():
        lost.append("start solutions")
    if not model.isInfinity(abs(model.getObjlimit())):
        lost.append("objective limit")
    if _constraints(model) != _constraints(copy) or model.getNVars() != copy.getNVars():
        lost.append("lazy, modifiable or otherwise special constraints")
    if lost:
        raise _refusal(name, " or ".join(lost))
    return text, changed(model)


def write_mps(model: Model, path: Path, name: str) -> None:
    """Writes an MPS file with plain names, which every solver reads, if MPS can hold the model."""
    if own_plugins(model) or not is_linear(model):
        raise BranchtuneError(f"{name}: an MPS file cannot hold its plugins or nonlinear terms")
    model.writeProblem(str(path), genericnames=True, verbose=False)


def _constraints(model: Model) -> list[Any]:
    return sorted([getattr(each, f"is{flag}")() for flag in _FLAGS] for each in model.getConss())


def _refusal(name: str, what: str) -> BranchtuneError:
    return BranchtuneError(
        f"{name}: a file cannot hold its {what}. Pass a folder of data files instead, and as "
        "`build` the function that makes a model of each"
    )
