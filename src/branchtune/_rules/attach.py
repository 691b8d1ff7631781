"""Gives a set-up to a model that a user owns."""

from pyscipopt import SCIP_STAGE, Model

from branchtune._common.errors import BranchtuneError
from branchtune._rules.cuts import NAME
from branchtune._rules.plugins import configure
from branchtune._rules.recognise import find_knapsacks
from branchtune._rules.setup import Setup
from branchtune._rules.splits import SPLITS
from branchtune._scip.parameters import HYBRID_WEIGHTS, defaults
from branchtune._sharing import Chooser


def attach(model: Model, setup: Setup, knapsacks: bool) -> None:
    """`knapsacks` says that the set-up was tuned on them."""
    if model.getStage() != SCIP_STAGE.PROBLEM:
        raise BranchtuneError(
            "attach the setting before the model is solved, or after freeTransform"
        )
    before = model.getParams()
    if any(f"/{NAME}/" in name for name in before):
        raise BranchtuneError(
            "this model has branchtune's plugins already, and SCIP cannot take a plugin out; "
            "they stay in force for later solves, and another setting needs a new model"
        )
    if (rule := setup.needs_knapsacks()) and not (knapsacks and find_knapsacks(model)):
        raise BranchtuneError(f"{rule} needs a multiple knapsack model, and this one is not")
    # A depth limit would make SCIP call a solution optimal that is not.
    setup = setup.model_copy(update={"depth_limit": None})
    configure(
        model, lambda: find_knapsacks(model) if knapsacks else None, setup, Chooser(setup.setting())
    )

    named = {name for name in setup.scip.parameters if not name.startswith("limits/")}
    if setup.cuts.is_left_to_scip and "scip" not in setup.cuts.score:
        named |= {*HYBRID_WEIGHTS.values()}
    if SPLITS[setup.branching.candidates].adds_constraints:
        named.add("misc/usesymmetry")  # which would give wrong answers
    # What has no default belongs to one of the user's own plugins.
    own = {name: value for name, value in before.items() if value != defaults().get(name)}
    model.setParams({name: value for name, value in own.items() if name not in named})
