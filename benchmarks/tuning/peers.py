"""SMAC3 on a race's space, with adaptive capping, until a CPU budget is spent.

Usage: smac_method.py FOLDER SECONDS. The seconds count everything, from this process's start.
Prints the parameters of its incumbent.
"""

import json
import os
import sys
import tempfile
from pathlib import Path

from ConfigSpace import Categorical, ConfigurationSpace
from smac import AlgorithmConfigurationFacade, Callback, Scenario

from branchtune._models.reading import read_text
from branchtune._race.config import SpaceKeys
from branchtune._race.timed import Order, solve_timed

SPACE = SpaceKeys().space({})
MODELS = {path.name: read_text(path) for path in sorted(Path(sys.argv[1]).iterdir())}
BUDGET = float(sys.argv[2])


def left() -> float:
    return BUDGET - sum(os.times()[:4])


def parameters(config: dict[str, str]) -> dict[str, object]:
    chosen = {f"{knob}: {option}" for knob, option in dict(config).items()}
    return SPACE.parameters(name for name in SPACE.changes if name in chosen)


def cost(config: dict[str, str], instance: str, seed: int, cutoff: float) -> float:
    cap = max(min(cutoff, BUDGET / 10), 0.01)  # a race has the same limit on one solve
    result = solve_timed(MODELS[instance], Order(parameters(config), seed % 10**9, False, cap))
    return result.seconds if result.finished else 2 * cap


class UntilSpent(Callback):
    def on_tell_end(self, *_: object) -> bool:
        return left() > 0


if __name__ == "__main__":
    options: dict[str, list[str]] = {}
    for change in SPACE.changes.values():
        options.setdefault(change.knob, ["default"]).append(change.option)
    knobs = ConfigurationSpace(seed=0)
    knobs.add([Categorical(knob, each, default="default") for knob, each in options.items()])
    with tempfile.TemporaryDirectory() as folder:
        scenario = Scenario(
            knobs,
            output_directory=Path(folder),
            n_trials=10**6,
            instances=list(MODELS),
            instance_features={name: [float(index)] for index, name in enumerate(MODELS)},
            adaptive_capping=True,
            adaptive_capping_slackfactor=1.3,
            runtime_cutoff=10**4,  # it bounds the sum of the incumbent's solves
        )
        smac = AlgorithmConfigurationFacade(
            scenario, cost, callbacks=[UntilSpent()], logging_level=40
        )
        incumbent = smac.optimize()
    print(json.dumps({"parameters": parameters(incumbent), "solves": len(smac.runhistory)}))
