"""Gets a user's model into SCIP, and makes sure that it is the model which the file states.

SCIP's own reading is kept where it agrees with ours, so that a clean file gives the tree of
`readProblem`. Otherwise the model is built from our reading.
"""

import gc
import hashlib
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from pyscipopt import Model

from branchtune._common.errors import BranchtuneError
from branchtune._models import Knapsacks, Problem, Program
from branchtune._models.reading import ModelText, Statement, parse
from branchtune._models.user_code import Built
from branchtune._scip.library import captured_output
from branchtune._scip.model import build, read_into
from branchtune._scip.parameters import Value, changed, defaults, own_plugins
from branchtune._scip.run import constraint_kinds, objective_constant
from branchtune._scip.start import add_start
from branchtune._scip.writing import written_by_scip
from branchtune._store.files import WriteError

_ZERO = 1e-9
"""The size below which SCIP drops a coefficient."""


class Size(NamedTuple):
    """A model's size, its sense and its objective's constant."""

    variables: int
    integers: int
    constraints: int
    maximize: bool
    objective_constant: float = 0.0


class Checked(NamedTuple):
    """What the check of one model has found."""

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
    """The size of a generated instance."""
    if not isinstance(problem, Knapsacks | Program):
        with build(problem) as (model, _):
            return _size(model)
    program = problem.program() if isinstance(problem, Knapsacks) else problem
    return Size(len(program.objective), len(program.objective), len(program.rows), True)


def check_model(source: ModelText | Built) -> Checked:
    """Reads or builds a model once, with its start, and refuses it if anything is wrong."""
    if isinstance(source, Built):
        return _check_built(source)
    model, checked = open_model(source, with_digest=True)
    notes = add_start(model, source)
    model.free()
    return checked._replace(notes=checked.notes + notes)


def _check_built(source: Built) -> Checked:
    """Builds a model with the user's function, and notes its size, parameters and plugins."""
    digest = hashlib.sha256(source.path.read_bytes()).hexdigest()[:24]
    with captured_output(), build(source) as (model, _):
        if not defaults().keys() <= model.getParams().keys():
            raise BranchtuneError(f"{source.builder}: its model lacks SCIP's default plugins")
        _require_binary_bounds(model, str(source.path))
        return Checked(
            _size(model),
            digest,
            as_is=True,
            linear="nonlinear" not in constraint_kinds(model),
            notes=[],
            parameters=changed(model),
            plugins=own_plugins(model),
            built=model_digest(model),
        )


def open_model(source: ModelText, with_digest: bool = False) -> tuple[Model, Checked]:
    """Reads a model file into SCIP without its start solution, and returns it with its check.

    Where SCIP's reader disagrees with ours, the model is built from our reading.
    """
    if not source.is_ours:
        return _open_with_scip(source, with_digest)
    with _no_collection():
        statement = parse(source)
        model, _ = _read(source)
        as_is = model is not None and _agrees(model, statement, source)
        if model is None or not as_is:
            model, complaint = _read(replace(source, statement=statement))
            if model is None:
                raise BranchtuneError(f"{source.name}: SCIP cannot take it: {complaint}")
        _require_binary_bounds(model, source.name)
        notes = list(statement.notes.values())
        linear = not statement.is_quadratic
        digest = statement.digest() if with_digest else ""
        del statement  # before the collector is back
        return model, Checked(_size(model), digest, as_is, linear, notes)


def _open_with_scip(source: ModelText, with_digest: bool) -> tuple[Model, Checked]:
    """Reads a format that only SCIP knows, and refuses it if SCIP complains or stops short."""
    model, complaint = _read(source)
    if model is None or complaint or not model.getNVars():
        raise BranchtuneError(f"{source.name}: SCIP cannot read it: {complaint or 'no variables'}")
    if source.format == "cip" and model.getNConss() < _cip_constraints(source):
        raise BranchtuneError(f"{source.name}: SCIP cannot read all of its constraints")
    _require_binary_bounds(model, source.name)
    digest = model_digest(model) if with_digest else ""
    linear = "nonlinear" not in constraint_kinds(model)
    return model, Checked(_size(model), digest, as_is=True, linear=linear, notes=[])


def _require_binary_bounds(model: Model, name: str) -> None:
    """Refuses a binary variable with a bound beyond 0 and 1, on which SCIP's solve would fail."""
    for variable in model.getVars():
        if variable.vtype() != "BINARY":
            continue
        bounds = {"lower": variable.getLbOriginal(), "upper": variable.getUbOriginal()}
        for side, bound in bounds.items():
            if not -model.feastol() <= bound <= 1 + model.feastol():
                raise BranchtuneError(
                    f"{name}: the binary variable {variable.name} has the {side} bound "
                    f"{bound:.10g}; correct the bound, or make it a general integer"
                )


def _cip_constraints(source: ModelText) -> int:
    """The number of constraints that a CIP file lists."""
    section = source.text.partition(b"\nCONSTRAINTS")[2]
    return len(re.findall(rb"(?m)^[ \t]*+\[\w++\] <", section))


def _read(source: ModelText) -> tuple[Model | None, str]:
    """Reads a model, and returns it (None on failure) with SCIP's first error or warning."""
    model = Model()
    has_failed = False
    with captured_output() as output:
        try:
            read_into(model, source)
        except WriteError:
            raise
        except Exception as error:  # PySCIPOpt raises plain exceptions
            output.write(f"\nERROR: {error}".encode())
            has_failed = True
        output.seek(0)
        printed = output.read(2**20).decode(errors="replace")
    return None if has_failed else model, _first_complaint(printed, source.format)


def _first_complaint(printed: str, file_format: str) -> str:
    """The first error or warning that SCIP's reader has printed."""
    match = re.search(r"(?i)(syntax error|error:|warning).*", printed)
    if not match:
        return ""
    complaint = " ".join(match[0].split())
    return re.sub(rf"\S*/model\.{file_format}:", "line ", complaint)[:200]  # a temporary path


def _size(model: Model) -> Size:
    integers = model.getNBinVars() + model.getNIntVars()
    maximize = model.getObjectiveSense() == "maximize"
    return Size(model.getNVars(), integers, model.getNConss(), maximize, objective_constant(model))


def _agrees(model: Model, statement: Statement, source: ModelText) -> bool:
    """Whether SCIP has read a file as the model that our own reader found in it."""
    if not statement.is_plain:
        # SCIP restates these with variables and rows of its own, so compare with a model that
        # was built the same way.
        built, _ = _read(replace(source, statement=statement))
        no_cuts = all(row.kind != "cut" for row in statement.constraints)  # CIP does not show them
        return no_cuts and built is not None and _as_text(model) == _as_text(built)
    size = _size(model)
    if (
        size.variables != len(statement.columns)
        or size.constraints != len(statement.constraints)
        or size.maximize != statement.maximize
        or model.getObjoffset() != statement.offset
    ):
        return False
    try:
        return _same_columns(model, statement) and _same_rows(model, statement)
    except UnicodeDecodeError:  # SCIP cut a name short
        return False


def _same_columns(model: Model, statement: Statement) -> bool:
    """Whether SCIP's model has the variables that a file states."""
    infinity = model.infinity()
    costs = statement.objective.entries
    for variable in model.getVars():
        name = variable.name
        if name not in statement.columns:
            return False
        low, high = statement.bounds_of(name)
        bounds = variable.getLbOriginal(), variable.getUbOriginal()
        if bounds != (low, high) and bounds != (max(low, -infinity), min(high, infinity)):
            return False
        if (variable.vtype() == "CONTINUOUS") != (statement.type_of(name) == "C"):
            return False
        if abs(variable.getObj() - costs.get(name, 0.0)) > _ZERO:
            return False
    return True


def _same_rows(model: Model, statement: Statement) -> bool:
    """Whether SCIP's model has the rows that a file states."""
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
    """The sorted lines of the model in CIP, without its heading."""
    text = written_by_scip(model, "cip", generic_names)
    return sorted(text.partition(b"\nOBJECTIVE")[2].splitlines())


@contextmanager
def _no_collection() -> Iterator[None]:
    """Turns off Python's garbage collector for a block.

    It would walk through millions of new rows again and again, and free none.
    """
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
