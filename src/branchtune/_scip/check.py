"""Finds out, before anything is solved, whether SCIP can read a user's model."""

import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, NamedTuple

from pyscipopt import Model

from branchtune._errors import BranchtuneError
from branchtune._instances import Knapsacks, ModelText, Problem
from branchtune._scip.model import read_into

_SUPPORTED = {"linear", "SOS1", "SOS2", "indicator", "bounddisjunction"}


class Size(NamedTuple):
    variables: int
    integers: int
    constraints: int


def size_of(problem: Problem) -> Size:
    if isinstance(problem, ModelText):
        return check_model(problem)
    program = problem.program() if isinstance(problem, Knapsacks) else problem
    return Size(len(program.objective), len(program.objective), len(program.rows))


def check_model(source: ModelText) -> Size:
    """Raises, with the cause, unless SCIP reads all of the text as a mixed-integer program."""
    model = Model()
    model.setParam("display/verblevel", 5)  # the readers say at this level what they skip
    try:
        with captured_output() as output:
            try:
                read_into(model, source)
                failed = False
            except Exception:  # PySCIPOpt raises plain exceptions
                failed = True
            output.seek(0)
            said = output.read(2**20).decode(errors="replace")
        complaint = re.search(
            r"(Syntax error|ERROR:).*" if failed else r"Warning line.*ignored", said
        )
        if failed or complaint:
            cause = " ".join(complaint[0].split())[:200] if complaint else "no cause given"
            raise BranchtuneError(f"{source.name}: SCIP cannot read it: {cause}")
        if model.getNVars() == 0:
            raise BranchtuneError(f"{source.name}: holds no variables")
        if others := {cons.getConshdlrName() for cons in model.getConss()} - _SUPPORTED:
            raise BranchtuneError(
                f"{source.name}: {', '.join(sorted(others))} constraints or objectives are "
                "unsupported; branchtune tunes mixed-integer linear programs"
            )
        integers = model.getNBinVars() + model.getNIntVars()
        return Size(model.getNVars(), integers, model.getNConss())
    finally:
        model.free()


@contextmanager
def captured_output() -> Iterator[IO[bytes]]:
    """Collects what SCIP prints. Its errors go straight to the process's own streams."""
    sys.stdout.flush()
    sys.stderr.flush()
    saved = {stream: os.dup(stream) for stream in (1, 2)}
    with tempfile.TemporaryFile() as output:
        try:
            for stream in saved:
                os.dup2(output.fileno(), stream)
            yield output
        finally:
            for stream, copy in saved.items():
                os.dup2(copy, stream)
                os.close(copy)
