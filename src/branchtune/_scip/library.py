"""What PySCIPOpt does not offer: parts of SCIP's C API, a lean SCIP, and its printed output.

SCIP visits each of its sixty heuristics several times a node even when all are off. On small LPs
that and the other idle plugins take a third of the time. The tree is the same without them.
PySCIPOpt includes all of SCIP's plugins or none, so the few are included through SCIP's C API.
"""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from pyscipopt import Model, Variable, scip

from branchtune._store.files import scratch_folder

_library = ctypes.CDLL(scip.__file__)
_address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def is_reachable() -> bool:
    """Whether SCIP's C functions can be called through `ctypes` on this platform."""
    return hasattr(_library, "SCIPincludeConshdlrLinear")


def call(function: str, model: Model, *arguments: Any) -> None:
    """Calls a function of SCIP's C library on a model, and raises if it fails."""
    if getattr(_library, function)(_pointer(model), *arguments) != 1:  # SCIP_OKAY
        raise RuntimeError(f"{function} failed")


def lp_solver() -> str:
    """The LP solver's name and version, where SCIP can be asked."""
    if not is_reachable():
        return "SoPlex"
    name: bytes = ctypes.CFUNCTYPE(ctypes.c_char_p)(("SCIPlpiGetSolverName", _library))()
    return name.decode()


def count(what: str, model: Model) -> int:
    """Calls `SCIPgetN<what>`, as for `ActivePricers`, or returns 0 if the C API is unreachable."""
    return int(getattr(_library, f"SCIPgetN{what}")(_pointer(model))) if is_reachable() else 0


def objective_scale(model: Model) -> float:
    """The factor that converts a difference in the transformed objective to the original one."""
    signature = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p)
    return float(signature(("SCIPgetTransObjscale", _library))(_pointer(model)))


def cuts_of_all_plugins(model: Model) -> int:
    """The cuts that separators and constraint handlers have had applied, over all runs."""
    if not is_reachable():
        return 0
    # A separator with a parent is counted by that parent.
    separators = [s for s in _plugins("Sepas", model) if not _library.SCIPsepaGetParentsepa(s)]
    by_separators = sum(map(_library.SCIPsepaGetNCutsApplied, separators))
    by_handlers = sum(map(_library.SCIPconshdlrGetNCutsApplied, _plugins("Conshdlrs", model)))
    return int(by_separators + by_handlers)


def _plugins(kind: str, model: Model) -> list[ctypes.c_void_p]:
    """Pointers to the model's plugins of one kind, such as `Sepas`."""
    signature = ctypes.CFUNCTYPE(ctypes.POINTER(ctypes.c_void_p), ctypes.c_void_p)
    addresses = signature((f"SCIPget{kind}", _library))(_pointer(model))
    return [ctypes.c_void_p(address) for address in addresses[: count(kind, model)]]


def has_partial_solutions(model: Model) -> bool:
    """Whether the model was given a partial start solution."""
    return is_reachable() and bool(_library.SCIPgetPartialSols(_pointer(model)))  # or else NULL


def _pointer(model: Model) -> ctypes.c_void_p:
    return ctypes.c_void_p(_address_in(model.to_ptr(False), b"scip"))


def branching_priority(variable: Variable) -> int:
    """A variable's branching priority, or 0 where SCIP's library cannot be reached."""
    pointer = ctypes.c_void_p(variable.ptr())
    return int(_library.SCIPvarGetBranchPriority(pointer)) if is_reachable() else 0


_PLUGINS = (
    "ConshdlrLinear",
    "ConshdlrIntegral",
    "NodeselEstimate",
    "BranchruleRelpscost",
    "BranchrulePscost",
    "BranchruleInference",
    "PropPseudoobj",
    "PropRedcost",
    "PropRootredcost",
    "CutselHybrid",
)


def lean_model() -> Model:
    """A model with only the plugins that the preset `bare` uses, which is quicker to make."""
    if not is_reachable():
        return Model()
    model = Model(defaultPlugins=False)
    for plugin in _PLUGINS:
        call(f"SCIPinclude{plugin}", model)
    return model


@contextmanager
def captured_output() -> Iterator[IO[bytes]]:
    """Redirects the process's stdout and stderr to a temporary file for a block, and yields it.

    SCIP's errors go straight to those streams.
    """
    # wurlitzer does this too, but not on Windows, where `read_model` and `attach` have to work.
    sys.stdout.flush()
    sys.stderr.flush()
    saved = {stream: os.dup(stream) for stream in (1, 2)}
    with scratch_folder() as folder, (folder / "output").open("w+b", buffering=0) as output:
        try:
            for stream in saved:
                os.dup2(output.fileno(), stream)
            yield output
        finally:
            for stream, copy in saved.items():
                os.dup2(copy, stream)
                os.close(copy)
