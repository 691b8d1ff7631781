"""What users call on a model in their own scripts: reading it, and attaching a result to it."""

import os
import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyscipopt import SCIP_STAGE, Model

from branchtune._common.errors import BranchtuneError
from branchtune._common.section import as_user_error
from branchtune._models.reading import read_text
from branchtune._models.workspace import load_afresh
from branchtune._rules.checked import answer_in
from branchtune._rules.cuts import NAME
from branchtune._rules.named_rules import EXCLUDE_A_RULE
from branchtune._rules.plugins import chosen_setup, configure
from branchtune._rules.scorer import Scorer
from branchtune._rules.setup import Setup
from branchtune._rules.spelling import located, parse_setup, setup_warnings
from branchtune._rules.splits import SPLITS
from branchtune._scip.check import open_model
from branchtune._scip.knapsacks import find_knapsacks
from branchtune._scip.model import Layout
from branchtune._scip.parameters import HYBRID_WEIGHTS, Value, defaults, own_plugins
from branchtune._sharing import Chooser

if TYPE_CHECKING:
    from branchtune._store.results import Results

_WITHOUT_THE_RULE = (
    "this model has its own branching rule or adds variables, so it gets the parameters of "
    "tuned.set, and not the answer with a rule"
)


def attach(
    model: Model,
    tuned: "Results | str | PathLike[str] | None" = None,
    *,
    force: bool = False,
    cuts: Any = None,
    branching: Any = None,
    nodes: Any = None,
    preset: str | None = None,
    parameters: Mapping[str, Value] | str | PathLike[str] | None = None,
    setup: Any = None,
) -> bool:
    """Gives a `pyscipopt.Model` the set-up that an experiment recommends, or one that you name.

    Call it once the model is built and before `optimize`. Your limits stay yours, and so do
    your plugins and the parameters that the set-up does not name.

    Args:
        model: The model to configure.
        tuned: What `tune` or `learn` returned, an experiment's folder, or the `tuned.json` in it.
        force: Attach the best set-up of the training instances even where the held-out ones
            show no gain.
        cuts, branching, nodes, preset, parameters: As for `evaluate`. They change the result's.
        setup: As for `evaluate`, in place of `tuned`: such as a function that gets the model now,
            and returns the keys of its set-up.

    Returns:
        True for a gain that is confirmed or likely, and False if the result recommends nothing
        beyond the settings that you gave it.

    Example:
        >>> branchtune.attach(model, "results/models")
        True
        >>> model.optimize()
    """
    keys = {"cuts": cuts, "branching": branching, "nodes": nodes}
    keys |= {"preset": preset, "parameters": parameters, "setup": setup}
    if tuned is not None and setup is not None:
        raise BranchtuneError("attach: takes a result or a `setup`, but not both")
    load_afresh()
    is_named = any(value is not None for value in keys.values())
    if tuned is None and not is_named:
        raise BranchtuneError("attach: needs a result, or a rule such as branching='scip:pscost'")
    is_recommended, has_knapsacks = False, True
    if tuned is not None:
        folder = os.fspath(tuned if isinstance(tuned, str | PathLike) else tuned.folder)
        answer = answer_in(folder)
        setting = answer["best_on_training"]["setting"] if force else answer["setting"]
        if setting and _has_no_place_for_the_rule(model, answer, setting):
            warnings.warn(f"{folder}: {_WITHOUT_THE_RULE}", stacklevel=2)
            plain = {"parameters": answer["common_parameters"] | answer["parameters"]}
            setting = parse_setup(plain).model_dump() if answer["parameters"] else None
        is_recommended, has_knapsacks = setting is not None, answer.get("knapsacks", False)
        common = {"parameters": answer.get("common_parameters", {})}
        keys["setup"] = located(folder, setting) if setting else common
        if not (is_recommended or is_named or common["parameters"]):
            return False
    with as_user_error("attach"):
        parsed = parse_setup(keys)
    for line in setup_warnings(parsed):
        warnings.warn(line, stacklevel=2)
    _attach_setup(model, parsed, has_knapsacks)
    return is_recommended or is_named


def read_model(path: str | PathLike[str]) -> Model:
    """The `pyscipopt.Model` that a file states, with the file's own names.

    It takes every file that `branchtune tune` takes. Where solvers disagree on a file's meaning,
    a warning says which reading was taken.

    Args:
        path: A model file, plain or packed.

    Returns:
        A new model, ready to solve.

    Raises:
        BranchtuneError: With the file, the line and the cause, if it cannot be read.

    Example:
        >>> model = branchtune.read_model("air03.mps.gz")
        >>> model.optimize()
    """
    model, checked = open_model(read_text(Path(path).expanduser()))
    model.setProbName(Path(path).name.partition(".")[0].encode(errors="replace").decode())
    for note in checked.notes:
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return model


def _has_our_plugins(model: Model) -> bool:
    return any(f"/{NAME}/" in name for name in model.getParams())


def _has_no_place_for_the_rule(
    model: Model, answer: Mapping[str, Any], setting: Mapping[str, Any]
) -> bool:
    """Whether a tuned setting has a branching rule that cannot be attached, because the model has
    its own branching rule or adds variables."""
    has_rule = bool(answer.get("with_rule")) and "scip" not in setting["branching"]["score"]
    has_its_own = not set(EXCLUDE_A_RULE).isdisjoint(own_plugins(model))
    return has_rule and has_its_own and not _has_our_plugins(model)


def _attach_setup(model: Model, setup: Setup, has_knapsacks: bool) -> None:
    """Applies a set-up's parameters and plugins to a model, and keeps the user's other parameters.

    The model is searched for a multiple knapsack structure only if `has_knapsacks`.
    """

    def layout() -> Layout | None:
        return find_knapsacks(model) if has_knapsacks else None

    if model.getStage() != SCIP_STAGE.PROBLEM:
        raise BranchtuneError(
            "attach the setting before the model is solved, or after freeTransform"
        )
    before = model.getParams()
    if _has_our_plugins(model):
        raise BranchtuneError(
            "this model has branchtune's plugins already, and SCIP cannot take a plugin out; "
            "they stay in force for later solves, and another setting needs a new model"
        )
    setup = chosen_setup(model, setup, Scorer())
    if (rule := setup.needs_knapsacks()) and not layout():
        raise BranchtuneError(f"{rule} needs a multiple knapsack model, and this one is not")
    # A depth limit would make SCIP call a solution optimal that is not.
    setup = setup.model_copy(update={"depth_limit": None})
    plugins = configure(model, layout, setup, Chooser(setup.setting()), Scorer())
    # What has no default belongs to one of the user's own plugins.
    users = {name: value for name, value in before.items() if value != defaults().get(name)}
    model.setParams({name: users[name] for name in users.keys() - _named_by(setup)})
    plugins.put_first()


def _named_by(setup: Setup) -> set[str]:
    """The names of the SCIP parameters for which a set-up's value overrides the user's own."""
    named = {name for name in setup.scip.parameters if not name.startswith("limits/")}
    if setup.cuts.is_left_to_scip and not setup.cuts.is_scips:
        named |= set(HYBRID_WEIGHTS.values())
    if SPLITS[setup.branching.candidates].adds_constraints:
        named.add("misc/usesymmetry")  # which would give wrong answers
    return named
