"""Writes a user's model to text, if text can hold all of it."""

import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pyscipopt import SCIP_STAGE, Model

from branchtune._common.errors import BranchtuneError
from branchtune._scip.library import (
    branching_priority,
    captured_output,
    count,
    has_partial_solutions,
)
from branchtune._scip.parameters import Value, changed, own_plugins
from branchtune._scip.run import LINEAR_KINDS, constraint_kinds

_IN_WORDS = {"bounddisjunction": "semi-continuous variables", "nonlinear": "nonlinear terms"}
_FLAGS = ("Initial", "Separated", "Enforced", "Checked", "Propagated", "Modifiable", "Removable")


def export_all(
    models: Sequence[Model], keep_names: bool = False
) -> tuple[list[str], dict[str, Value]]:
    """The models' texts, and the parameters that were set on all of them."""
    exported = [export(model, f"models[{n}]", keep_names) for n, model in enumerate(models)]
    if any(parameters != exported[0][1] for _, parameters in exported):
        raise BranchtuneError("models: their parameters differ; set them alike, or use `build`")
    return [text for text, _ in exported], exported[0][1]


def export(model: Model, name: str, keep_names: bool = False) -> tuple[str, dict[str, Value]]:
    """The model in SCIP's own format, and the parameters that were set on it."""
    copy = Model()
    if own_plugins(model) or count("Eventhdlrs", model) > count("Eventhdlrs", copy):
        raise _refusal(name, "plugins")
    if model.getStage() != SCIP_STAGE.PROBLEM:
        raise BranchtuneError(f"{name}: has been solved; call freeTransform() on it first")
    names = [variable.name for variable in model.getVars()]
    are_plain = len({name for name in names if re.fullmatch(r"\w[^<>]*", name)}) == len(names)
    with tempfile.TemporaryDirectory() as folder, captured_output():
        model.writeProblem(
            str(path := Path(folder, "model.cip")),
            genericnames=not (keep_names and are_plain),
            verbose=False,
        )
        copy.readProblem(str(path))
        text = path.read_text(encoding="utf-8", errors="replace")
    lost = _beside_the_problem(model)
    if model.isObjIntegral() and not copy.isObjIntegral():
        lost.append("promise of an integral objective")
    if _constraints(model) != _constraints(copy) or model.getNVars() != copy.getNVars():
        lost.append("lazy, modifiable or otherwise special constraints")
    if lost:
        raise _refusal(name, " or ".join(lost))
    return text, changed(model)


def write_mps(model: Model, path: Path, name: str) -> None:
    """Writes an MPS file with plain names, which every solver reads, if MPS can hold the model."""
    kinds = constraint_kinds(model) - LINEAR_KINDS - {"SOS1", "SOS2", "indicator"}
    lost = [_IN_WORDS.get(kind, f"{kind} constraints") for kind in sorted(kinds)]
    if lost := lost + _beside_the_problem(model) + ["plugins"] * bool(own_plugins(model)):
        raise BranchtuneError(f"{name}: an MPS file from SCIP cannot hold its {' or '.join(lost)}")
    model.writeProblem(str(path), genericnames=True, verbose=False)


def _beside_the_problem(model: Model) -> list[str]:
    """The parts of a model that no file holds."""
    parts = {
        "branching priorities": any(map(branching_priority, model.getVars())),
        "start solutions": model.getNSols() or has_partial_solutions(model),
        "objective limit": not model.isInfinity(abs(model.getObjlimit())),
    }
    return [part for part, is_there in parts.items() if is_there]


def _constraints(model: Model) -> list[Any]:
    return sorted([getattr(each, f"is{flag}")() for flag in _FLAGS] for each in model.getConss())


def _refusal(name: str, what: str) -> BranchtuneError:
    return BranchtuneError(
        f"{name}: a file cannot hold its {what}. Pass a folder of data files instead, and as "
        "`build` the function that makes a model of each"
    )
