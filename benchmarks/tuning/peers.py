"""SMAC3, or its random search, on a race's parameters, with adaptive capping, within a budget.

Usage: python -m benchmarks.tuning.peers NAME FOLDER SECONDS SEED. The seconds count everything,
from this process's start. Prints the changes of its incumbent.
"""

import json
import os
import sys
import tempfile
from pathlib import Path

from ConfigSpace import Categorical, ConfigurationSpace
from smac import AlgorithmConfigurationFacade, Callback, RandomFacade, Scenario

from benchmarks.tuning.record import timed
from branchtune._compare.goals import Goal
from branchtune._models.reading import read_text
from branchtune._race.config import SpaceKeys

FACADES = {"SMAC3": AlgorithmConfigurationFacade, "random": RandomFacade}
SPACE = SpaceKeys(without=["rules"]).space({})


def changes(config: dict[str, str]) -> tuple[str, ...]:
    return SPACE.combine(*(f"{group}: {option}" for group, option in dict(config).items()))


def tune(name: str, folder: Path, budget: float, run: int) -> tuple[str, ...]:
    models = {path.name: read_text(path) for path in sorted(folder.iterdir())}

    def cost(config: dict[str, str], instance: str, seed: int, cutoff: float) -> float:
        cap = max(min(cutoff, budget / 8), 0.01)  # a race has the same limit on one solve
        result = timed(models[instance], changes(config), seed % 10**9, cap)
        return result.seconds if Goal().is_reached(result) else 2 * cap

    class UntilSpent(Callback):
        def on_tell_end(self, *_: object) -> bool:
            return sum(os.times()[:4]) < budget

    options: dict[str, list[str]] = {}
    for change in SPACE.changes.values():
        options.setdefault(change.group, ["default"]).append(change.option)
    groups = ConfigurationSpace(seed=run)
    groups.add([Categorical(group, each, default="default") for group, each in options.items()])
    with tempfile.TemporaryDirectory() as output:
        scenario = Scenario(
            groups,
            output_directory=Path(output),
            n_trials=10**6,
            seed=run,
            instances=list(models),
            instance_features={model: [float(index)] for index, model in enumerate(models)},
            adaptive_capping=True,
            adaptive_capping_slackfactor=1.3,
            runtime_cutoff=10**4,  # it bounds the sum of the incumbent's solves
        )
        smac = FACADES[name](scenario, cost, callbacks=[UntilSpent()], logging_level=40)
        return changes(smac.optimize())


if __name__ == "__main__":
    name, folder, seconds, run = sys.argv[1:]
    found = tune(name, Path(folder), float(seconds), int(run))
    print(json.dumps({"changes": found, "cpu": sum(os.times()[:4])}))
