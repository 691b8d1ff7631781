"""What both jobs need of SCIP: models, parameters, running, and checking a solution."""
