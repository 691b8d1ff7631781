"""Notes the CPU time of one instance of each experiment in some results, for dry runs to use."""

import argparse
import json
from collections.abc import Iterable
from pathlib import Path

from branchtune import Results, load_results
from branchtune._sweep.config import experiment_of
from branchtune._sweep.estimate import MEASUREMENTS, cost_key, draws_key
from branchtune._sweep.paper import figure_number
from branchtune._sweep.plan import SweepPlan


def note_costs(experiments: Iterable[Results]) -> None:
    """An experiment's largest run stands for any instances, and a smaller one for its own."""
    measurements = json.loads(MEASUREMENTS.read_text())
    for results in experiments:
        experiment, manifest = experiment_of(results), results.manifest
        key, instances = cost_key(experiment), manifest["instances"]
        if not figure_number(experiment):
            continue
        if instances < measurements.get(key, {}).get("instances", 0):
            key = draws_key(experiment)
        seconds = {"runs": manifest["solve_cpu_seconds"] / (instances * experiment.repeats)}
        if manifest["baseline_solves"]:
            seconds["baseline"] = manifest["baseline_cpu_seconds"] / manifest["baseline_solves"]
        plan = SweepPlan(experiment, results.folder.parent)
        if shards := [shard for shard in map(plan.stored, plan.tasks) if shard]:
            seconds["longest"] = max(shard.cpu_seconds for shard in shards)
        rounded = {table: round(value, 2) for table, value in seconds.items()}
        measurements[key] = {"experiment": experiment.name, "instances": instances, **rounded}
    MEASUREMENTS.write_text(json.dumps(measurements, indent=2) + "\n")


def main(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folders", type=Path, nargs="+", help="results of the paper's experiments")
    for folder in parser.parse_args().folders:
        note_costs(load_results(folder).values())
