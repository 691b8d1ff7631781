"""A set-up: all of a solve except the instance, the seed, the limits and swept weights."""

from collections.abc import Callable, Collection, Iterable, Mapping
from fractions import Fraction
from numbers import Real as AnyReal
from operator import not_
from typing import Annotated, Any, ClassVar, Literal, get_args

from pydantic import Field, field_validator, model_validator

from branchtune._common.errors import unknown
from branchtune._common.section import Integer, Real, Section
from branchtune._models.user_code import GivenFunction, UserFunction
from branchtune._rules.branching import BOTH_WAYS, GAIN_SCORES, SPLIT_SCORES
from branchtune._rules.cuts import CUT_SCORES, SCIPS_WEIGHTS, Reading, Separator
from branchtune._rules.named_rules import NAMED_RULES
from branchtune._rules.nodes import NODE_SCORES
from branchtune._rules.scorer import Function, is_function, own_scores
from branchtune._rules.separators import ChvatalGomory, ExtendedCovers
from branchtune._rules.splits import SPLITS
from branchtune._scip.parameters import CheapBranching, Scip, Value, quick_parameters
from branchtune._scip.priorities import scips_plugins
from branchtune._sharing import Setting, Weights

SEPARATORS: dict[str, type[Separator]] = {
    "extended_cover": ExtendedCovers,
    "chvatal_gomory": ChvatalGomory,
}
MOST_WAVES = 1000
FULL_STRONG = "full_strong"
"""Strong branching on every candidate, with no side effect on the solve."""


def names_scip(score: object) -> bool:
    """Whether a score leaves the choice to SCIP, or to one of its plugins."""
    return score in ("scip", FULL_STRONG) or str(score).startswith("scip:")


class Decision(Section):
    """The config of the rule for cuts, branching or nodes.

    Its `score` holds where no sweep sets weights.
    """

    decision: ClassVar[str]
    scores: ClassVar[Collection[str]]
    kinds: ClassVar[Collection[str]] = ()
    """The kinds of candidate."""
    named: ClassVar[Mapping[str, Mapping[str, float]]] = {}
    """The mixes that have a name."""

    score: dict[str, Annotated[Real, Field(ge=0)]] = Field(
        description="a score, or a mapping of scores to weights, wherever no sweep sets them"
    )
    origin: str | None = Field(None, exclude_if=not_)
    """The folder of the result that the rule was taken from."""
    directory: str | None = Field(None, exclude_if=not_)
    """The working directory of that result's functions, where it is not ours."""
    given: dict[str, Callable[..., Any]] = Field({}, exclude=True)
    """The functions that a caller in Python handed over, by names like `<score 7f3a>`."""

    @classmethod
    def default_keys(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """The defaults that depend on the other keys."""
        return {}

    @classmethod
    def with_named_functions(cls, given: dict[str, Any]) -> dict[str, Any]:
        """The config keys, with each Python function outside `score` replaced by a name."""
        return given

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, given: Any) -> Any:
        """Adds the default keys, and spells the score as a mapping of weights."""
        if not isinstance(given, dict):
            return given
        given = cls.with_named_functions(given)
        keys = cls.default_keys(given) | given
        if "score" not in keys:
            return keys
        functions = dict(keys.get("given", {}))
        mix = keys["score"]
        if isinstance(mix, str) and mix in cls.named:
            mix = cls.named[mix]
        if isinstance(mix, str) or callable(mix):
            mix = {name_of(mix, functions): 1}
        if not isinstance(mix, Mapping):
            raise ValueError("score: should be a name, or a mapping of names to weights")
        named = {name_of(score, functions): weight for score, weight in mix.items()}
        return keys | {"score": _without_signs(named), "given": functions}

    @field_validator("score")
    @classmethod
    def _known_scores(cls, mix: dict[str, float]) -> dict[str, float]:
        """Refuses an unknown score or plugin, and weights that are all zero."""
        if len(mix) == 1 and names_scip(*mix):
            cls._check_plugin(*mix)
        else:
            cls.check_scores(mix)
        if sum(mix.values()) < 1e-6:
            raise ValueError("needs a positive weight")
        return mix

    @classmethod
    def _check_plugin(cls, score: str) -> None:
        """Raises unless SCIP has a plugin of this name for the decision."""
        plugins = scips_plugins(cls.decision)
        if score == FULL_STRONG and cls.decision != "branching":
            raise ValueError(f"{FULL_STRONG!r} is a rule for branching")
        if score.startswith("scip:") and score.removeprefix("scip:") not in plugins:
            raise unknown(f"plugin for {cls.decision}", score.removeprefix("scip:"), plugins)

    @classmethod
    def check_scores(cls, names: Collection[str]) -> None:
        """Raises for a name that cannot be part of a weighted sum of scores."""
        for name in names:
            if names_scip(name):
                raise ValueError(
                    f"{name!r} leaves the choice to SCIP, so it cannot be part of a mix"
                )
            if name in cls.named:
                raise ValueError(
                    f"{name!r} is a mix itself, so it cannot be part of one; "
                    f"its scores are {', '.join(cls.named[name])}"
                )
            if ".py:" in name:
                UserFunction.parse(name)
            elif name not in cls.scores and not is_function(name):
                raise unknown("score", name, [*cls.scores, *cls.named, "scip"])

    @model_validator(mode="after")
    def _has_its_functions(self) -> "Decision":
        """Refuses a score named like `<score 7f3a>` for which no Python function was given."""
        for name in self.score.keys() - self.given.keys():
            if name.startswith("<"):
                raise unknown("score", name, self.scores)
        return self

    @property
    def is_scips(self) -> bool:
        """Whether SCIP or one of its plugins decides, by no weights of ours."""
        return any(map(names_scip, self.score))

    @property
    def plugin(self) -> str | None:
        """The name of SCIP's plugin that has to decide, if one was asked for."""
        if FULL_STRONG in self.score:
            return "vanillafullstrong"
        named = [name for name in self.score if name.startswith("scip:")]
        return named[0].removeprefix("scip:") if named else None

    def weights(self) -> Weights:
        """The scores' weights, as exact fractions that sum to 1."""
        if self.is_scips:
            return {"scip": Fraction(1)}
        exact = {name: Fraction(repr(weight)) for name, weight in self.score.items()}
        return {name: weight / sum(exact.values()) for name, weight in exact.items()}

    def functions(self, swept: Iterable[str] = ()) -> dict[str, Function]:
        """The user's functions among this rule's scores and the `swept` score names, by name."""
        return {name: self.function(name) for name in own_scores([*self.score, *swept])}

    def function(self, name: str) -> Function:
        """The user's function of this name, from Python or from a file."""
        if name in self.given:
            return GivenFunction(self.given[name])
        return UserFunction.parse(name, self.directory)


def name_of(score: Any, functions: dict[str, Callable[..., Any]]) -> Any:
    """A score's name. A callable gets one like `<score 7f3a>`, and is added to `functions`."""
    if not callable(score):
        return score
    label = str(GivenFunction(score)).strip("<>")
    name = f"<{label} {id(score):x}>"  # as two lambdas have one label
    functions[name] = score
    return name


def _without_signs(mix: dict[Any, Any]) -> dict[Any, Any]:
    """Turns each negative weight, as of `locks`, into a positive one of the opposite, `-locks`.

    Raises for a negative weight of a score that has no opposite.
    """
    negative = [name for name, weight in mix.items() if isinstance(weight, AnyReal) and weight < 0]
    unsigned = {name: weight for name, weight in mix.items() if name not in negative}
    for name in negative:
        if name not in BOTH_WAYS:
            raise ValueError(
                f"score: {name!r} has a negative weight, which only the cheap branching scores take"
            )
        opposite = name.removeprefix("-") if name.startswith("-") else f"-{name}"
        unsigned[opposite] = unsigned.get(opposite, 0) - mix[name]
    return unsigned


class Cuts(Decision):
    """Which cuts are offered, and how they are chosen."""

    decision = "cuts"
    scores = CUT_SCORES
    kinds = (*SEPARATORS, "scip", "none")

    candidates: str = Field(
        description="`extended_cover`, `chvatal_gomory`, `scip`, `none`, your own "
        "`file.py:function`, or a list of `scip` and one other kind"
    )
    beside_scips: str | None = Field(None, exclude_if=not_)
    """The second kind in `candidates: [scip, kind]`."""
    check: bool = Field(
        True,
        description="whether [your cuts are checked](rules.md#the-check-of-your-cuts) "
        "against an optimal solution",
        exclude_if=bool,
    )
    per_node: Integer = Field(
        2, ge=1, le=1000, description="how many cuts are chosen in each round"
    )
    waves: Integer = Field(
        1,
        ge=1,
        le=MOST_WAVES,
        description="rounds of cuts at a node. Beside SCIP's cuts, the default is all of "
        "its rounds",
    )
    scope: Literal["global", "local"] = Field(
        "global", description="`local` keeps a cut only below the node that chose it"
    )
    normalize: bool = Field(False, description="whether each score is divided by its largest value")
    selector: Literal["scip", "branchtune"] = Field(
        "scip",
        description="what chooses among SCIP's cuts. It is `branchtune` where a score is yours",
        exclude_if=lambda name: name == "scip",
    )

    @property
    def separated(self) -> str | None:
        """The kind of cut that our own separator offers, if it offers any."""
        return self.beside_scips if self.candidates in ("scip", "none") else self.candidates

    @property
    def is_users(self) -> bool:
        """Whether a function of the user's makes cuts."""
        return is_function(self.separated or "")

    def functions(self, swept: Iterable[str] = ()) -> dict[str, Function]:
        """The user's functions that separate or score cuts, including those in `swept`, by name."""
        return super().functions([*swept, self.separated or ""])

    @classmethod
    def with_named_functions(cls, given: dict[str, Any]) -> dict[str, Any]:
        """The config keys, with a Python function under `candidates` replaced by a name.

        A list `[scip, kind]` is split into `candidates` and `beside_scips`.
        """
        functions, kinds = dict(given.get("given", {})), given.get("candidates")
        if not isinstance(kinds, list | tuple):
            named = {"candidates": name_of(kinds, functions)} if callable(kinds) else {}
            return given | named | {"given": functions}
        others = [name_of(kind, functions) for kind in kinds if kind != "scip"]
        if len(kinds) != 2 or len(others) != 1 or others == ["none"]:
            raise ValueError("candidates: a list should have `scip` and one other kind of cut")
        return given | {"candidates": "scip", "beside_scips": others[0], "given": functions}

    @property
    def is_left_to_scip(self) -> bool:
        """Whether SCIP's own selector chooses among SCIP's own cuts, by our weights or not."""
        return self.candidates == self.selector == "scip"

    @classmethod
    def default_keys(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """The defaults that depend on the kind of cut."""
        if given.get("candidates") != "scip":
            return {"score": "efficacy"}
        # Beside SCIP's separators, ours runs in every round that they do.
        waves = {"waves": MOST_WAVES} if given.get("beside_scips") else {}
        if given.get("selector") == "branchtune":
            return {"score": SCIPS_WEIGHTS, **waves}
        score = given.get("score")
        names = score if isinstance(score, Mapping) else [score]
        if any(callable(name) or is_function(str(name)) for name in names):
            return {"selector": "branchtune", **waves}  # as SCIP's selector cannot call a function
        return {"score": "scip", **waves}

    @field_validator("candidates", "beside_scips")
    @classmethod
    def _known_kind(cls, name: str | None) -> str | None:
        """Refuses a name that is no kind of cut and no function."""
        if name is None:
            return None
        if ".py:" in name:
            UserFunction.parse(name)
        elif name.endswith(".py"):
            raise ValueError(f"should name a function too, as in {name}:my_cuts")
        elif name not in cls.kinds and not is_function(name):
            raise unknown("kind of cut", name, cls.kinds)
        return name

    @model_validator(mode="after")
    def _keys_fit_the_candidates(self) -> "Cuts":
        """Refuses keys that are invalid or have no effect with the chosen kind of cut."""
        if self.is_scips and not self.is_left_to_scip:
            raise ValueError(
                f"the score {min(self.score)!r} needs `candidates: scip`, and SCIP's own selector"
            )
        if (
            self.is_users
            and str(self.separated).startswith("<")
            and self.separated not in self.given
        ):
            raise unknown("kind of cut", self.separated, self.kinds)
        if not (self.check or self.is_users):
            raise ValueError(f"check does nothing with `candidates: {self.candidates}`")
        if self.beside_scips and (
            self.candidates != "scip" or self.beside_scips in ("scip", "none")
        ):
            raise ValueError("beside_scips: write `candidates: [scip, kind]`")
        if self.beside_scips and (self.per_node != 2 or self.normalize):
            raise ValueError("per_node and normalize do nothing beside SCIP's cuts")
        if not self.separated and (self.per_node, self.waves) != (2, 1):
            raise ValueError(f"per_node and waves do nothing with `candidates: {self.candidates}`")
        if not self.separated and (self.scope == "local" or self.normalize):
            raise ValueError(f"scope and normalize do nothing with `candidates: {self.candidates}`")
        return self


class Branching(Decision):
    """Which splits are offered, and how they are scored."""

    decision = "branching"
    scores = (*SPLIT_SCORES, *GAIN_SCORES, "pseudo_cost", *BOTH_WAYS)
    kinds = SPLITS
    named = NAMED_RULES

    candidates: str = Field(
        description="`variables`, `unfixed_variables`, `sums` or `disjunctions`"
    )
    max_coefficient: Integer = Field(
        10, ge=1, le=10_000, description="the largest coefficient of a disjunction"
    )

    @classmethod
    def default_keys(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """The default score of the kind of split."""
        kind = SPLITS.get(str(given.get("candidates")), SPLITS["variables"])
        return {"score": kind.default_score}

    @field_validator("candidates")
    @classmethod
    def _known_kind(cls, name: str) -> str:
        if name not in SPLITS:
            raise unknown("kind of split", name, SPLITS)
        return name

    @model_validator(mode="after")
    def _scores_fit_the_candidates(self) -> "Branching":
        """Refuses scores that cannot be used with the chosen kind of split."""
        if self.is_scips and self.candidates != "variables":
            raise ValueError(f"the score {min(self.score)!r} needs `candidates: variables`")
        self.check_kind(self.score)
        return self

    def check_kind(self, scores: Iterable[str]) -> None:
        """Raises for a score of single variables, where the splits are sums or disjunctions."""
        for_variables = set(scores) & set(BOTH_WAYS)
        if for_variables and SPLITS[self.candidates].adds_constraints:
            raise ValueError(
                f"the score {min(for_variables)!r} is for variables, not {self.candidates}"
            )


class Nodes(Decision):
    """How the next node is chosen."""

    decision = "nodes"
    scores = NODE_SCORES

    dive: bool = Field(
        True,
        description="whether to go on with the up child while there is one. With `compare`, "
        "it is false unless you set it",
    )
    compare: str | None = Field(
        None,
        description="[your function of two open nodes](rules.md#comparing-two-nodes), in "
        "place of a score",
        exclude_if=not_,
    )

    @classmethod
    def with_named_functions(cls, given: dict[str, Any]) -> dict[str, Any]:
        """The keys with a name for the function under `compare`."""
        if given.get("compare") is None:
            return given
        functions = dict(given.get("given", {}))
        name = name_of(given["compare"], functions)
        if not (isinstance(name, str) and is_function(name)):
            raise ValueError(f"compare: should be like mine.py:better, not {name!r:.60}")
        if given.get("score", {name: 1}) != {name: 1}:
            raise ValueError("takes a `score` or a function to `compare`, but not both")
        # The function stands as the only score, so that it is loaded and followed like one.
        return {"dive": False} | given | {"compare": name, "score": name, "given": functions}


DECISIONS: dict[str, type[Decision]] = {"cuts": Cuts, "branching": Branching, "nodes": Nodes}


class Setup(Reading):
    """All that steers a solve: the three rules, a preset and SCIP's parameters."""

    cuts: Cuts
    branching: Branching
    nodes: Nodes
    scip: Scip
    depth_limit: Annotated[Integer, Field(ge=0)] | None = None
    arguments: dict[str, int | float] = Field({}, exclude_if=not_)
    """Keyword arguments for those of the user's functions that name them."""
    choose: str | None = Field(None, exclude_if=not_)
    """The user's function that gets each model, and returns the keys to change for it."""
    given: dict[str, Callable[..., Any]] = Field({}, exclude=True)
    """That function by its name, if a caller in Python handed it over."""

    @property
    def rules(self) -> dict[str, Decision]:
        """The rule of each decision."""
        return {"cuts": self.cuts, "branching": self.branching, "nodes": self.nodes}

    def setting(self) -> Setting:
        """The weights of each decision where nothing is swept."""
        return {decision: rule.weights() for decision, rule in self.rules.items()}

    def functions(self, swept: Mapping[str, Iterable[str]] | None = None) -> dict[str, Function]:
        """The user's functions by name, with those among each decision's swept scores."""
        functions: dict[str, Function] = {}
        for decision, rule in self.rules.items():
            functions |= rule.functions((swept or {}).get(decision, ()))
        if self.choose in self.given:
            functions[self.choose] = GivenFunction(self.given[self.choose])
        elif self.choose:
            functions[self.choose] = UserFunction.parse(self.choose)
        return functions

    def own_functions(self) -> list[UserFunction]:
        """The set-up's functions that come from the user's files, sorted by name."""
        functions = [function for _, function in sorted(self.functions().items())]
        return [function for function in functions if isinstance(function, UserFunction)]

    def with_parameters(self, parameters: Mapping[str, Value]) -> "Setup":
        """The set-up with some more of SCIP's parameters, which have been checked already."""
        scip = self.scip.model_copy(update={"parameters": {**self.scip.parameters, **parameters}})
        return self.model_copy(update={"scip": scip})

    def has_own_rules(self) -> bool:
        """Whether the set-up needs a plugin of ours, and not only SCIP's parameters."""
        selects_cuts = self.cuts.candidates != "none" and not self.cuts.is_left_to_scip
        is_scips = self.branching.is_scips and self.nodes.is_scips
        has_more = self.cuts.beside_scips or self.choose or self.depth_limit is not None
        return selects_cuts or not is_scips or bool(has_more)

    def is_lean(self) -> bool:
        """Whether the set-up can run on a `lean_model`, which lacks most of SCIP's plugins."""
        known = [{}, *map(quick_parameters, get_args(CheapBranching))]
        is_bare = self.scip.preset == "bare" and self.scip.parameters in known
        names_a_plugin = any(rule.plugin for rule in self.rules.values())
        return is_bare and self.cuts.candidates != "scip" and not (names_a_plugin or self.choose)

    def needs_knapsacks(self, swept: Collection[str] = ()) -> str | None:
        """The name of a score, in the set-up or `swept`, that needs a multiple knapsack problem."""
        return "lightest_item" if "lightest_item" in {*self.branching.score, *swept} else None
