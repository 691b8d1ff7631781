"""Gets a user's model into SCIP, and makes sure that it is the model which the file states.

SCIP's own reading is kept where it agrees with ours, so that a clean file gives the tree of
`readProblem`. Otherwise the model is built from our reading.
"""

import gc
import hashlib
import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from pyscipopt import Model

from branchtune._common.errors import BranchtuneError
from branchtune._models import Knapsacks, Problem, Program
from branchtune._models.reading import ModelText, Statement, parse
from branchtune._models.user_code import Built
from branchtune._scip.library import captured_output
from branchtune._scip.model import add_start, build, read_into
from branchtune._scip.parameters import Value, changed, defaults, own_plugins
from branchtune._scip.run import constraint_kinds

_ZERO = 1e-9
"""The size below which SCIP drops a coefficient."""


class Size(NamedTuple):
    variables: int
    integers: int
    constraints: int
    maximize: bool


class Checked(NamedTuple):
    size: Size
    digest: str
    """A hash that copies of a model share."""
    as_is: bool
    """Whether SCIP's own reader gets it right."""
    linear: bool
    notes: list[str]
    parameters: Mapping[str, Value] = {}
    """The parameters that the user's code sets."""
    plugins: Sequence[str] = ()
    """The kinds that the user's code adds, such as `constraints` and `pricers`."""
    built: str = ""
    """A digest of the model that the user's code built."""


def size_of(problem: Problem) -> Size:
    if not isinstance(problem, Knapsacks | Program):
        with build(problem) as (model, _):
            return _size(model)
    program = problem.program() if isinstance(problem, Knapsacks) else problem
    return Size(len(program.objective), len(program.objective), len(program.rows), True)


def check_model(source: ModelText | Built) -> Checked:
    if isinstance(source, Built):
        digest = hashlib.sha256(source.path.read_bytes()).hexdigest()[:24]
        with captured_output(), build(source) as (model, _):
            if not defaults().keys() <= model.getParams().keys():
                raise BranchtuneError(f"{source.builder}: its model lacks SCIP's default plugins")
            own = changed(model), own_plugins(model), model_digest(model)
            return Checked(_size(model), digest, True, False, [], *own)
    model, checked = open_model(source, with_digest=True)
    add_start(model, source)
    model.free()
    return checked


def open_model(source: ModelText, with_digest: bool = False) -> tuple[Model, Checked]:
    if not source.is_ours:
        return _open_with_scip(source, with_digest)
    with _no_collection():
        statement = parse(source)
        model, _ = _read(source)
        as_is = model is not None and _agrees(model, statement, source)
        if model is None or not as_is:
            model, said = _read(replace(source, statement=statement))
            if model is None:
                raise BranchtuneError(f"{source.name}: SCIP cannot take it: {said}")
        notes, linear = list(statement.notes.values()), not statement.is_quadratic
        digest = statement.digest() if with_digest else ""
        del statement  # before the collector is back
        return model, Checked(_size(model), digest, as_is, linear, notes)


def _open_with_scip(source: ModelText, with_digest: bool) -> tuple[Model, Checked]:
    """Reads a format that only SCIP knows, and refuses it if SCIP complains or stops short."""
    model, said = _read(source)
    if model is None or said or not model.getNVars():
        raise BranchtuneError(f"{source.name}: SCIP cannot read it: {said or 'no variables'}")
    if source.format == "cip" and model.getNConss() < _cip_constraints(source):
        raise BranchtuneError(f"{source.name}: SCIP cannot read all of its constraints")
    digest = model_digest(model) if with_digest else ""
    return model, Checked(
        _size(model), digest, True, "nonlinear" not in constraint_kinds(model), []
    )


def _cip_constraints(source: ModelText) -> int:
    """How many the text lists."""
    section = source.text.partition(b"\nCONSTRAINTS")[2]
    return len(re.findall(rb"(?m)^[ \t]*+\[\w++\] <", section))


def _read(source: ModelText) -> tuple[Model | None, str]:
    """The model, unless SCIP failed, and its first complaint."""
    model: Model | None = Model()
    assert model is not None
    with captured_output() as output:
        try:
            read_into(model, source)
        except Exception as error:  # PySCIPOpt raises plain exceptions
            output.write(f"\nERROR: {error}".encode())
            model = None
        output.seek(0)
        said = re.search(rb"(?i)(syntax error|error:|warning).*", output.read(2**20))
    complaint = " ".join(said[0].decode(errors="replace").split()) if said else ""
    return model, re.sub(rf"\S*/model\.{source.format}:", "line ", complaint)[:200]


def _size(model: Model) -> Size:
    integers = model.getNBinVars() + model.getNIntVars()
    maximize = model.getObjectiveSense() == "maximize"
    return Size(model.getNVars(), integers, model.getNConss(), maximize)


def _agrees(model: Model, statement: Statement, source: ModelText) -> bool:
    if not statement.is_plain:
        # SCIP restates these with variables and rows of its own, so compare with a model that
        # was built the same way.
        built, _ = _read(replace(source, statement=statement))
        no_cuts = all(row.kind != "cut" for row in statement.constraints)  # CIP does not show them
        return no_cuts and built is not None and _as_text(model) == _as_text(built)
    size, wanted = _size(model), (len(statement.columns), len(statement.constraints))
    if (size.variables, size.constraints) != wanted or size.maximize != statement.maximize:
        return False
    try:
        whole = _same_columns(model, statement) and _same_rows(model, statement)
    except UnicodeDecodeError:  # SCIP cut a name short
        return False
    return whole and model.getObjoffset() == statement.offset


def _same_columns(model: Model, statement: Statement) -> bool:
    infinity, objective = model.infinity(), statement.objective.entries
    for variable in model.getVars():
        if (name := variable.name) not in statement.columns:
            return False
        low, high = statement.bounds_of(name)
        held = variable.getLbOriginal(), variable.getUbOriginal()
        if (
            (held != (low, high) and held != (max(low, -infinity), min(high, infinity)))
            or (variable.vtype() == "CONTINUOUS") != (statement.type_of(name) == "C")
            or abs(variable.getObj() - objective.get(name, 0.0)) > _ZERO
        ):
            return False
    return True


def _same_rows(model: Model, statement: Statement) -> bool:
    infinity = model.infinity()
    for constraint, row in zip(model.getConss(), statement.constraints, strict=True):
        if (
            not constraint.isLinear()
            or constraint.isChecked() != (row.kind != "cut")
            or (row.name and constraint.name != row.name)
            or model.getLhs(constraint) != max(row.low, -infinity)
            or model.getRhs(constraint) != min(row.high, infinity)
        ):
            return False
        held = model.getValsLinear(constraint)
        if held != row.entries and held != {n: v for n, v in row.entries.items() if abs(v) > _ZERO}:
            return False
        if model.getConsNVars(constraint) != len(held):
            return False
    return True


def model_digest(model: Model) -> str:
    """A hash that models share if they differ only in their names or their files' comments."""
    return hashlib.sha256(b"\n".join(_as_text(model, generic_names=True))).hexdigest()[:24]


def _as_text(model: Model, generic_names: bool = False) -> list[bytes]:
    with tempfile.TemporaryDirectory() as folder, captured_output():
        model.writeProblem(str(path := Path(folder, "model.cip")), genericnames=generic_names)
        return sorted(path.read_bytes().partition(b"\nOBJECTIVE")[2].splitlines())


@contextmanager
def _no_collection() -> Iterator[None]:
    """The collector would walk through millions of new rows again and again, and free none."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
