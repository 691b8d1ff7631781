"""A few points of a published figure, beside CPLEX's on the same instances."""

import argparse
import statistics
from pathlib import Path

import cplex_method

from branchtune import Results
from branchtune._config import Experiment

POINTS = (0, 20, 50, 80, 90, 100)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="an experiment's, such as one in docs/results")
    results = Results(parser.parse_args().folder)
    experiment = Experiment.model_validate(results.manifest["config"])
    family, seed = experiment.instances, experiment.seed
    identities = family.identities(seed, experiment.samples)
    problems = [family.load(seed, name, identity) for name, identity in identities.items()]
    costs = results.summary.set_index(["sweep", "point"])["cost"]
    for sweep in experiment.sweeps:
        settings = sweep.settings(experiment.setup.setting())
        theirs = [
            statistics.fmean(
                cplex_method.solve(problem, settings[point]["cuts"], experiment.node_limit)[0]
                for problem in problems
            )
            for point in POINTS
        ]
        for solver, means in {"SCIP": costs[sweep.name][[*POINTS]], "CPLEX": theirs}.items():
            print(f"| {sweep.name}: {solver} |", *(f"{mean:,.1f} |" for mean in means), flush=True)
