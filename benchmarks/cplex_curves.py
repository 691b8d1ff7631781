"""A few points of an experiment's curves, beside CPLEX's on the same instances."""

import argparse
import statistics
from pathlib import Path

import cplex_method

from branchtune import Results
from branchtune._config import Experiment

POINTS = (0, 20, 50, 80, 90, 100)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="an experiment's, in results/")
    parser.add_argument("--samples", type=int, default=200, help="compare the first so many")
    options = parser.parse_args()
    results = Results(options.folder)
    experiment = Experiment.model_validate(results.manifest["config"])
    family, seed = experiment.instances, experiment.seed
    identities = family.identities(seed, min(options.samples, experiment.samples))
    problems = [family.load(seed, name, identity) for name, identity in identities.items()]
    runs = results.runs[results.runs["instance"].isin(identities)]
    for sweep in experiment.sweeps:
        settings = sweep.settings(experiment.setup.setting())
        ours = runs[runs["sweep"] == sweep.name].groupby("point")["nodes"].mean()[[*POINTS]]
        theirs = [
            statistics.fmean(
                cplex_method.solve(problem, settings[point]["cuts"], experiment.node_limit)[0]
                for problem in problems
            )
            for point in POINTS
        ]
        for solver, means in {"SCIP": ours, "CPLEX": theirs}.items():
            print(f"| {sweep.name}: {solver} |", *(f"{mean:,.1f} |" for mean in means), flush=True)
