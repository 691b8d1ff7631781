"""A set-up's weights as a PySCIPOpt plugin that needs no branchtune."""

import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from pprint import pformat

from branchtune._experiment.page import render
from branchtune._rules import features
from branchtune._rules.branching import BOTH_WAYS, is_weighted_sum
from branchtune._rules.scorer import is_function, own_scores
from branchtune._rules.setup import Setup
from branchtune._scip.parameters import HYBRID_WEIGHTS, Value
from branchtune._scip.priorities import RULE_PRIORITY
from branchtune._sharing import Chooser

_EXPORTED = (*BOTH_WAYS, "most_fractional", "pseudo_cost")


def as_plugin(
    setup: Setup,
    formulas: Mapping[str, str],
    parameters: Mapping[str, Value],
    folder: Path,
    hashes: Mapping[str, str] | None = None,
) -> str:
    """The source of rule.py for `folder`: a set-up's rules as standalone PySCIPOpt plugins.

    Its weights are integers, so that it breaks ties as branchtune does.

    `hashes` has the SHA-256 of each file of the user's that the rule was checked with.
    """
    chooser = Chooser(setup.setting())
    whole = {d: chooser.whole_weights(d) for d, rule in setup.rules.items() if not rule.is_scips}
    branching = whole.get("branching", {})
    lacking = [name for name in branching if name not in _EXPORTED and not is_function(name)]
    lacking += own_scores([*whole.get("cuts", {}), *whole.get("nodes", {})])
    hybrid = {}
    if "cuts" in whole:
        mix = chooser.setting["cuts"]
        hybrid = {parameter: float(mix.get(name, 0)) for name, parameter in HYBRID_WEIGHTS.items()}
    _, _, source = inspect.getsource(features).split('"""', 2)
    text = render(
        "rule.py.txt",
        formulas=formulas,
        lacking=", ".join(lacking),
        branching=branching,
        is_weighted_sum=is_weighted_sum(branching),
        nodes=whole.get("nodes", {}),
        has_cuts=bool(hybrid),
        functions=own_scores(branching),
        made_in=os.path.relpath(Path.cwd(), folder.resolve()),
        hashes=hashes or {},
        parameters=pformat(hybrid | dict(parameters)),
        priority=RULE_PRIORITY,
        features=source.strip(),
    )
    return f"{text}\n"
