"""A learnt rule as a PySCIPOpt plugin that needs no branchtune."""

import inspect
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from pprint import pformat

from branchtune._experiment.page import render
from branchtune._learn.config import setup_of
from branchtune._learn.judge import common_parameters
from branchtune._learn.plan import LearningPlan
from branchtune._learn.solve import HeatSolver, learn
from branchtune._rules import features
from branchtune._rules.branching import BOTH_WAYS
from branchtune._rules.scorekeeper import is_function, own_scores
from branchtune._scip.parameters import HYBRID_WEIGHTS, Value
from branchtune._scip.priorities import RULE_PRIORITY
from branchtune._sharing import Chooser
from branchtune._store.files import write_json, write_text

_EXPORTED = (*BOTH_WAYS, "most_fractional", "pseudo_cost")


def write_rule(plan: LearningPlan, logs: Iterable[Path], learnt: Path, plugin: Path) -> None:
    """Reads the weights off the search's logs, and writes them as data and as code."""
    rule = learn(plan, HeatSolver(plan, 0, logs))
    write_json(learnt, rule)
    parameters = common_parameters(plan)
    write_text(plugin, as_plugin(rule["weights"], rule["formulas"], parameters, plan.folder))


def as_plugin(
    weights: Mapping[str, Mapping[str, float]],
    formulas: Mapping[str, str],
    parameters: Mapping[str, Value],
    folder: Path,
) -> str:
    """The text of rule.py in `folder`. It has whole weights, so that it breaks the same ties."""
    chooser = Chooser(setup_of(weights).setting())
    whole = {d: dict(zip(chooser.names[d], chooser.vector[d], strict=True)) for d in weights}
    branching = whole.get("branching", {})
    lacking = [name for name in branching if name not in _EXPORTED and not is_function(name)]
    lacking += own_scores([*whole.get("cuts", {}), *whole.get("nodes", {})])
    hybrid = {}
    if "cuts" in weights:
        mix = chooser.setting["cuts"]
        hybrid = {parameter: float(mix.get(name, 0)) for name, parameter in HYBRID_WEIGHTS.items()}
    _, _, source = inspect.getsource(features).split('"""', 2)
    text = render(
        "rule.py.txt",
        formulas=formulas,
        lacking=", ".join(lacking),
        branching=branching,
        nodes=whole.get("nodes", {}),
        has_cuts=bool(hybrid),
        functions=own_scores(branching),
        made_in=os.path.relpath(Path.cwd(), folder.resolve()),
        parameters=pformat(hybrid | dict(parameters)),
        priority=RULE_PRIORITY,
        features=source.strip(),
    )
    return f"{text}\n"
