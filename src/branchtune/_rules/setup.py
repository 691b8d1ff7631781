"""Everything about a solve except the instance and the swept weights."""

import re
from collections.abc import Collection, Iterable, Mapping
from copy import deepcopy
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, get_args

from pydantic import Field, field_validator, model_validator

from branchtune._common.errors import BranchtuneError, unknown
from branchtune._common.section import Integer, Real, Section
from branchtune._models.family import SCIP_AS_SHIPPED
from branchtune._models.user_code import UserFunction
from branchtune._rules.branching import BOTH_WAYS, GAIN_SCORES, SPLIT_SCORES
from branchtune._rules.cuts import CUT_SCORES, READINGS, SCIPS_WEIGHTS, Reading, Separator
from branchtune._rules.features import FEATURES
from branchtune._rules.nodes import NODE_SCORES
from branchtune._rules.scorekeeper import own_scores
from branchtune._rules.separators import ChvatalGomory, ExtendedCovers
from branchtune._rules.splits import SPLITS
from branchtune._scip.parameters import CheapBranching, Scip, defaults, quick_parameters
from branchtune._sharing import Setting, Weights
from branchtune._store.files import read_versioned

SEPARATORS: dict[str, type[Separator]] = {
    "extended_cover": ExtendedCovers,
    "chvatal_gomory": ChvatalGomory,
}


class Decision(Section):
    """The keys of one of the three decisions. Its `score` holds where no sweep sets weights."""

    scores: ClassVar[Collection[str]]
    score: dict[str, Annotated[Real, Field(ge=0)]] = Field(
        description="a score's name, or a mapping of names to weights"
    )

    @field_validator("score", mode="before")
    @classmethod
    def _one_name_is_a_mix(cls, given: Any) -> Any:
        return {given: 1} if isinstance(given, str) else given

    @field_validator("score")
    @classmethod
    def _known_scores(cls, mix: dict[str, float]) -> dict[str, float]:
        if list(mix) != ["scip"]:
            cls.check_scores(mix)
        if sum(mix.values()) < 1e-6:
            raise ValueError("needs a positive weight")
        return mix

    @classmethod
    def check_scores(cls, names: Collection[str]) -> None:
        for name in names:
            if name == "scip":
                raise ValueError("'scip' leaves the choice to SCIP, so it cannot be part of a mix")
            if own_scores([name]):
                UserFunction.parse(name)
            elif name not in cls.scores:
                raise unknown("score", name, [*cls.scores, "scip"])

    def weights(self) -> Weights:
        """The mix, in exact fractions that sum to 1."""
        exact = {name: Fraction(repr(weight)) for name, weight in self.score.items()}
        return {name: weight / sum(exact.values()) for name, weight in exact.items()}


class Cuts(Decision):
    scores = CUT_SCORES
    candidates: str = Field(description="the kind of cut")
    per_node: Integer = Field(2, ge=1, le=1000, description="cuts chosen in each wave")
    waves: Integer = Field(1, ge=1, le=1000, description="rounds of cuts at a node")
    scope: Literal["global", "local"] = Field("global", description="where a chosen cut stays")
    normalize: bool = Field(False, description="divide each score by its largest value")
    selector: Literal["scip", "branchtune"] = Field(
        "scip", description="for SCIP's cuts", exclude_if=lambda name: name == "scip"
    )

    @property
    def is_left_to_scip(self) -> bool:
        return self.candidates == self.selector == "scip"

    @model_validator(mode="before")
    @classmethod
    def _default_score(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        if given.get("candidates") != "scip":
            return {"score": "efficacy", **given}
        return {
            "score": SCIPS_WEIGHTS if given.get("selector") == "branchtune" else "scip",
            **given,
        }

    @field_validator("candidates")
    @classmethod
    def _known_kind(cls, name: str) -> str:
        if name not in (kinds := [*SEPARATORS, "scip", "none"]):
            raise unknown("kind of cut", name, kinds)
        return name

    @model_validator(mode="after")
    def _makes_sense(self) -> "Cuts":
        if "scip" in self.score and not self.is_left_to_scip:
            raise ValueError("the score 'scip' needs `candidates: scip`, and SCIP's own selector")
        if self.candidates not in SEPARATORS and (self.per_node, self.waves) != (2, 1):
            raise ValueError(f"per_node and waves do nothing with `candidates: {self.candidates}`")
        if self.candidates not in SEPARATORS and (self.scope == "local" or self.normalize):
            raise ValueError(f"scope and normalize do nothing with `candidates: {self.candidates}`")
        return self


class Branching(Decision):
    scores = (*SPLIT_SCORES, *GAIN_SCORES, "pseudo_cost", *BOTH_WAYS)
    candidates: str = Field(description="the kind of split")
    max_coefficient: Integer = Field(
        10, ge=1, le=10_000, description="largest coefficient of a disjunction"
    )

    @model_validator(mode="before")
    @classmethod
    def _default_score(cls, given: Any) -> Any:
        if isinstance(given, dict):
            kind = SPLITS.get(str(given.get("candidates")), SPLITS["variables"])
            return {"score": kind.default_score, **given}
        return given

    @field_validator("candidates")
    @classmethod
    def _known_kind(cls, name: str) -> str:
        if name not in SPLITS:
            raise unknown("kind of split", name, SPLITS)
        return name

    @model_validator(mode="after")
    def _makes_sense(self) -> "Branching":
        if "scip" in self.score and self.candidates != "variables":
            raise ValueError("the score 'scip' needs `candidates: variables`")
        self.check_kind(self.score)
        return self

    def check_kind(self, scores: Iterable[str]) -> None:
        if SPLITS[self.candidates].adds_constraints and (names := {*scores} & {*BOTH_WAYS}):
            raise ValueError(f"the score {min(names)!r} is for variables, not {self.candidates}")


class Nodes(Decision):
    scores = NODE_SCORES
    dive: bool = Field(True, description="go on with the up child while a node has children")


DECISIONS: dict[str, type[Decision]] = {"cuts": Cuts, "branching": Branching, "nodes": Nodes}


class Setup(Reading):
    cuts: Cuts
    branching: Branching
    nodes: Nodes
    scip: Scip
    depth_limit: int | None = None

    def setting(self) -> Setting:
        """The weights of each decision where nothing is swept."""
        return {decision: getattr(self, decision).weights() for decision in DECISIONS}

    def own_functions(self) -> list[UserFunction]:
        names = (name for mix in self.setting().values() for name in mix)
        return [UserFunction.parse(name) for name in own_scores(names)]

    def has_own_rules(self) -> bool:
        scips = "scip" in self.branching.score and "scip" in self.nodes.score
        selects = self.cuts.candidates != "none" and not self.cuts.is_left_to_scip
        return selects or not scips or self.depth_limit is not None

    def is_lean(self) -> bool:
        """Whether it is certain that most of SCIP's own plugins stay idle."""
        known = [{}, *map(quick_parameters, get_args(CheapBranching))]
        is_bare = self.scip.preset == "bare" and self.scip.parameters in known
        return is_bare and self.cuts.candidates != "scip"

    def needs_knapsacks(self, swept: Collection[str] = ()) -> str | None:
        """The name of a rule here that works on multiple knapsack problems only."""
        used = {self.cuts.candidates, *self.branching.score, *swept}
        return next((rule for rule in ("extended_cover", "lightest_item") if rule in used), None)


_PRIORITIES = {
    "cuts": "cutselection/{}/priority",
    "branching": "branching/{}/priority",
    "nodes": "nodeselection/{}/stdpriority",
}


def setup_of(rules: Mapping[str, Any]) -> Setup:
    """SCIP as shipped, but with a rule for some of its decisions.

    A rule is a score, a mapping of weights, one of SCIP's plugins such as `scip:pscost`, or the
    folder of a result, whose best rule for that decision is taken.
    """
    keys: dict[str, Any] = deepcopy(SCIP_AS_SHIPPED)
    parameters = keys["scip"]["parameters"] = {}
    for decision, rule in rules.items():
        if isinstance(rule, str) and rule.startswith("scip:"):
            pattern = _PRIORITIES[decision].format(r"(\w+)")
            known = [found[1] for name in defaults() if (found := re.fullmatch(pattern, name))]
            if rule[5:] not in known:
                raise unknown(f"plugin for {decision}", rule[5:], known)
            parameters[_PRIORITIES[decision].format(rule[5:])] = 10**6
        elif isinstance(rule, str) and rule not in DECISIONS[decision].scores and is_result(rule):
            best = best_setting(rule)
            keys |= {key: best[key] for key in (decision, *READINGS["text"]) if key in best}
        else:
            mix = rule if isinstance(rule, Mapping) else {rule: 1}
            turned = {f"-{name}": -w for name, w in mix.items() if name in FEATURES and w < 0}
            score = {name: w for name, w in mix.items() if f"-{name}" not in turned} | turned
            keys[decision] = keys[decision] | {"score": score}
            if decision == "cuts" and own_scores(score):
                keys["cuts"]["selector"] = "branchtune"
            elif decision == "nodes":
                keys["nodes"]["dive"] = False
    return Setup.model_validate(keys)


def is_result(word: str) -> bool:
    return Path(word, "tuned.json").expanduser().is_file()


def best_setting(folder: str) -> dict[str, Any]:
    """The setting that was best on an experiment's training instances."""
    answer = read_versioned(Path(folder, "tuned.json").expanduser())
    if "best_on_training" not in answer:
        raise BranchtuneError(f"{folder}: holds a comparison, which has no setting of its own")
    return dict(answer["best_on_training"]["setting"])
