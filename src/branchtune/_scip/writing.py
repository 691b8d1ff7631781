"""Has SCIP write a model, and notices what SCIP does not: a full disk, and lost digits."""

import re
from collections.abc import Iterable

from pyscipopt import Constraint, Model

from branchtune._common.errors import BranchtuneError
from branchtune._scip.library import captured_output
from branchtune._store.files import scratch_folder

_ENDINGS = {"cip": b"END", "mps": b"ENDATA"}
_NAME_OR_NUMBER = re.compile(r"<[^<>=][^<>]*>|(\d+\.?\d*(?:e[-+]\d+)?)")


def written_by_scip(model: Model, file_format: str, generic_names: bool) -> bytes:
    """The model's text in CIP or MPS, in which SCIP rounds numbers to 15 digits."""
    with scratch_folder() as folder:
        path = folder / f"model.{file_format}"
        try:
            with captured_output():
                model.writeProblem(str(path), genericnames=generic_names, verbose=False)
            text = path.read_bytes()
        except OSError:
            text = b""
        if text.rstrip().endswith(_ENDINGS[file_format]):
            return text
        # SCIP gives no cause. If the disk is full, our own write fails too, and does give it.
        with path.open("ab") as file:
            file.write(bytes(2**16))
    raise BranchtuneError(f"SCIP could not write the model as {file_format.upper()}")


def cip_text(model: Model, generic_names: bool) -> str:
    """The model in SCIP's own format, with all digits of its variables and its linear rows."""
    text = written_by_scip(model, "cip", generic_names).decode(errors="replace")
    variables = iter(model.getVars())
    rows = (constraint for constraint in model.getConss() if constraint.isLinear())
    lines = []
    for line in text.split("\n"):
        numbers: Iterable[float] = ()
        if re.match(r"\s*\[(binary|integer|implicit|continuous)\] <", line):
            variable = next(variables)
            numbers = (variable.getObj(), variable.getLbOriginal(), variable.getUbOriginal())
        elif re.match(r"\s*\[linear\] <", line) and (row := next(rows, None)):
            numbers = _numbers_of(model, row)
        elif re.match(r"\s*Offset\s*:", line):
            numbers = (model.getObjoffset(),)
        lines.append(_with_all_digits(line, numbers))
    return "\n".join(lines)


def _numbers_of(model: Model, row: Constraint) -> list[float]:
    return [model.getLhs(row), *(model.getConsVals(row) or []), model.getRhs(row)]


def _with_all_digits(line: str, numbers: Iterable[float]) -> str:
    """A CIP line with its rounded numbers replaced by the exact `numbers`, given in their order."""
    sizes = [abs(number) for number in numbers]
    if all(float(f"{size:.15g}") == size for size in sizes):
        return line
    # Two numbers can be rounded to one text, so each text has a stack of them.
    by_text: dict[str, list[float]] = {}
    for size in reversed(sizes):
        by_text.setdefault(f"{size:.15g}", []).append(size)

    def in_full(match: re.Match[str]) -> str:
        waiting = by_text.get(match[1])
        return repr(waiting.pop()) if waiting else match[0]

    return _NAME_OR_NUMBER.sub(in_full, line)
