# The recommended changes. Your own parameters go after them.
from pyscipopt import SCIP_PARAMSETTING

model.setSeparating(SCIP_PARAMSETTING.OFF)  # separating: off
model.setHeuristics(SCIP_PARAMSETTING.OFF); model.resetParam('heuristics/completesol/freq')  # heuristics: off
model.setPresolve(SCIP_PARAMSETTING.OFF)  # presolving: off
model.setParams({'presolving/maxrestarts': 0, 'estimation/restarts/restartpolicy': 'n'})  # restarts: off
model.setParams({'branching/pscost/priority': 1000000})  # branching: pseudo-costs
model.setParams({'nodeselection/dfs/stdpriority': 1000000})  # nodes: depth first
