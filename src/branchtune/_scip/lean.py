"""A SCIP with only the plugins that the bare set-up uses.

SCIP visits each of its sixty heuristics several times a node even when all are off. On small LPs
that and the other idle plugins take a third of the time. The tree is the same without them.
PySCIPOpt includes all of SCIP's plugins or none, so the few are included through SCIP's C API.
"""

import ctypes

from pyscipopt import Model, scip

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

_library = ctypes.CDLL(scip.__file__)
_address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def lean_model() -> Model:
    if not hasattr(_library, "SCIPincludeConshdlrLinear"):
        return Model()  # this platform does not show SCIP's functions through the extension
    model = Model(defaultPlugins=False)
    pointer = ctypes.c_void_p(_address_in(model.to_ptr(False), b"scip"))
    for plugin in _PLUGINS:
        if getattr(_library, f"SCIPinclude{plugin}")(pointer) != 1:  # SCIP_OKAY
            raise RuntimeError(f"SCIP could not include {plugin}")
    return model
