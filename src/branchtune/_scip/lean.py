"""A SCIP with only the plugins that the bare set-up uses.

SCIP visits each of its sixty heuristics several times a node even when all are off. On small LPs
that and the other idle plugins take a third of the time. The tree is the same without them.
PySCIPOpt includes all of SCIP's plugins or none, so the few are included through SCIP's C API.
"""

from pyscipopt import Model

from branchtune._scip.library import call, is_reachable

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
    if not is_reachable():
        return Model()
    model = Model(defaultPlugins=False)
    for plugin in _PLUGINS:
        call(f"SCIPinclude{plugin}", model)
    return model
