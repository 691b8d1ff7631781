"""The keys of an experiment that sweeps weights or numbers."""

from fractions import Fraction
from functools import cache, cached_property
from operator import not_
from typing import TYPE_CHECKING, Any, ClassVar, get_args

from pydantic import (
    Field,
    SerializerFunctionWrapHandler,
    TypeAdapter,
    field_validator,
    model_serializer,
    model_validator,
)

from branchtune._experiment.config import (
    MAX_GRID_POINTS,
    Experiment,
    Samples,
    refuse_repeats,
    with_defaults,
)
from branchtune._models import FAMILIES, Chvatal, Files
from branchtune._models.family import SCIP_AS_SHIPPED, OwnFamily
from branchtune._models.user_code import UserFunction
from branchtune._rules.cuts import READINGS, SCIPS_WEIGHTS
from branchtune._rules.setup import DECISIONS, Branching, Cuts, Nodes, Setup
from branchtune._rules.solve import Limits, untouched_scip
from branchtune._rules.spelling import long_forms, parse_setup, setup_warnings
from branchtune._scip.parameters import HYBRID_WEIGHTS, CheapBranching, Scip, quick_parameters
from branchtune._sharing import Setting
from branchtune._store.migration import read_config
from branchtune._sweep import on_cplex
from branchtune._sweep.grid import Sweep
from branchtune._sweep.options import SweepOptions
from branchtune._sweep.values.columns import column_of
from branchtune._sweep.values.effect import require_an_effect
from branchtune._sweep.values.names import with_values
from branchtune._sweep.values.numbers import Number, Values, combinations

if TYPE_CHECKING:
    from branchtune._store.results import Results


def _with_quick_branching(scip: Any, given: dict[str, Any]) -> Any:
    """The config section `scip`, with the parameters of `quick_branching` added if
    `quick` holds."""
    is_quick = TypeAdapter(bool | None).validate_python(given.get("quick"))
    if is_quick is None:
        is_quick = given.get("reading") == "published"
    if not is_quick or given.get("quick_branching") not in get_args(CheapBranching):
        return scip
    scip = Scip.model_validate(scip).model_dump()
    return scip | {"parameters": quick_parameters(given["quick_branching"]) | scip["parameters"]}


def _with_step(sweep: Any, step: Any) -> Any:
    """A sweep's config with a default `step`: the experiment's if it sweeps weights, else 1."""
    has_weights = isinstance(sweep, dict) and any(map(sweep.get, DECISIONS))
    return with_defaults({"step": step if has_weights else 1}, sweep)


class SweepExperiment(Experiment, SweepOptions):
    """The keys of one sweep experiment."""

    cuts: Cuts
    branching: Branching
    nodes: Nodes
    sweeps: list[Sweep] = Field([], max_length=100)
    arguments: dict[str, Number] = Field(
        {},
        description="keyword arguments for your functions, such as `{u: 0.5}`, in every "
        "sweep that does not set them",
        exclude_if=not_,
    )
    default_samples: Samples | None = Field(
        None, exclude=True, description="how many instances to use where nothing sets `samples`"
    )
    quick_branching: CheapBranching | None = Field(
        None,
        exclude=True,
        description="`inference` or `pscost`: SCIP's branching rule in "
        "[the cheaper set-up](../explanation/methods.md#the-set-up-on-scip)",
    )
    on_scip: dict[str, Any] = Field(
        {},
        exclude=True,
        description="keys that hold only on SCIP, so that one config serves both solvers",
    )

    after_solving: ClassVar = {
        "figure",
        "confidence",
        "cost",
        "cost_cap",
        "unfinished",
        "average",
        "shift",
    }
    determined_by: ClassVar = (
        *("instances", "seed", "cuts", "branching", "nodes", "scip", "sweeps", "arguments"),
        *("node_limit", "time_limit", "depth_limit", "reuse", "give_up_after"),
        *READINGS["text"],
    )
    noun: ClassVar = "a sweep"

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, given: Any) -> Any:
        """Adds the reading's and the family's defaults, and hands the step down to the sweeps."""
        if not isinstance(given, dict):
            return given
        if given.get("solver") == "cplex":
            given = on_cplex.with_the_papers_setup(given)
        elif isinstance(given.get("on_scip"), dict):
            given = given["on_scip"] | given
        instances = given.get("instances")
        named = instances.get("family") if isinstance(instances, dict) else ""
        family = FAMILIES.get(str(named), OwnFamily).defaults
        filled = {**family, **READINGS.get(str(given.get("reading")), {})}
        filled |= long_forms(given, family)
        filled["scip"] = _with_quick_branching(with_defaults(family["scip"], filled["scip"]), given)
        if given.get("default_samples"):
            filled.setdefault("samples", given["default_samples"])
        cuts: Any = filled["cuts"]
        kinds = cuts.get("candidates") if isinstance(cuts, dict) else None
        if kinds == "scip" or isinstance(kinds, list):
            swept = [s.get("cuts") for s in given.get("sweeps") or [] if isinstance(s, dict)]
            if ".py:" in str(swept):  # which SCIP's selector cannot ask
                filled["cuts"] = {"selector": "branchtune", **cuts}
        if isinstance(given.get("sweeps"), list):
            step = given.get("step", cls.model_fields["step"].default)
            filled["sweeps"] = [_with_step(sweep, step) for sweep in given["sweeps"]]
        return filled

    @field_validator("sweeps")
    @classmethod
    def _sweeps_fit(cls, sweeps: list[Sweep]) -> list[Sweep]:
        """Refuses repeated names, too many grid points, and a sweep of nothing."""
        refuse_repeats("sweeps", (sweep.name for sweep in sweeps))
        if (points := sum(sweep.size for sweep in sweeps)) > MAX_GRID_POINTS:
            raise ValueError(
                f"{points:,} grid points are over the limit of {MAX_GRID_POINTS:,}; "
                "use a larger step"
            )
        for sweep in sweeps:
            if not (sweep.mixes or sweep.values):
                raise ValueError(
                    f"{sweep.name!r} needs scores under cuts, branching or nodes, or `values`"
                )
        return sweeps

    @model_validator(mode="after")
    def _keys_fit_together(self) -> "SweepExperiment":
        """Refuses combinations of solver, instances, rules and sweeps that cannot work together."""
        if self.solver == "cplex":
            on_cplex.refuse_other_setups(self.instances, self.cuts, self.sweeps, self.cost)
        if isinstance(self.instances, Files) and self.instances.build:
            raise ValueError(
                "build: a sweep takes no models built in code; give it a `budget` to tune"
            )
        for name in self.scip.parameters.keys() & HYBRID_WEIGHTS.values():
            raise ValueError(f"{name} is set by branchtune, through cuts.score")
        if self.give_up_after and any(sweep.step == "exact" for sweep in self.sweeps):
            raise ValueError("give_up_after leaves weights unsolved, so the step cannot be `exact`")
        if self.give_up_after and self.is_about_gaps:
            raise ValueError("give_up_after leaves gaps unmeasured; set it to `off`")
        swept = self.swept["branching"]
        self.branching.check_kind(swept)
        rule = self.setup.needs_knapsacks(swept)
        if rule and not self.has_knapsacks:
            raise ValueError(f"{rule} needs knapsacks, which only the paper's families declare")
        scips_own = self.cuts.is_left_to_scip
        if self.nodes.compare and self.swept["nodes"]:
            raise ValueError("nodes.compare takes no weights, so no sweep can mix node scores")
        for sweep in self.sweeps:
            if sweep.cuts and self.cuts.candidates == "none":
                raise ValueError(f"sweep {sweep.name!r} mixes cut scores, but cuts are `none`")
            if sweep.cuts and self.cuts.plugin not in (None, "hybrid"):
                raise ValueError(f"sweep {sweep.name!r}: scip:{self.cuts.plugin} takes no weights")
            if sweep.cuts and scips_own and sweep.step == "exact":
                raise ValueError(
                    f"sweep {sweep.name!r}: `step: exact` has to see each decision, and SCIP's "
                    "own cut selector (`candidates: scip`) shows none"
                )
        named = {*self.cuts.weights(), *self.swept["cuts"]}
        if scips_own and (others := named - {"scip", *HYBRID_WEIGHTS}):
            raise ValueError(f"SCIP's own cut selector has no weight for {min(others)}")
        return self

    @model_validator(mode="after")
    def _values_have_an_effect(self) -> "SweepExperiment":
        """Refuses `values` that cannot change a solve, and `scips_rule` where values vary."""
        for sweep in self.sweeps:
            try:
                require_an_effect(self.setup, sweep.mixes, sweep.values)
            except ValueError as error:
                raise ValueError(f"sweeps[{sweep.name}].values: {error}") from None
        if self.scips_rule and self.common_values is None:
            raise ValueError("scips_rule needs one set-up to compare in, and `values` give several")
        return self

    @model_serializer(mode="wrap")
    def _only_its_solvers_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Leaves the keys that only SCIP takes out of a dump of an experiment on CPLEX."""
        unused = on_cplex.SCIPS_KEYS if self.solver == "cplex" else {}
        return {key: value for key, value in dump(self).items() if key not in unused}

    def installed_solver(self) -> str:
        """The name and version of the solver that it would run on here."""
        if self.solver == "cplex":
            return on_cplex.installed_version()
        return super().installed_solver()

    def obstacle(self) -> str | None:
        """Why it cannot be solved here, such as a missing licence, or None."""
        return on_cplex.lacking_licence(self.instances) if self.solver == "cplex" else None

    @property
    def has_own_rules(self) -> bool:
        """Whether any of its solves needs a plugin of ours."""
        return self.setup.has_own_rules() or any(
            sweep.branching or sweep.nodes or "depth_limit" in sweep.values for sweep in self.sweeps
        )

    @cached_property
    def setup(self) -> Setup:
        """The rules and SCIP parameters that every solve has, except for what a sweep varies."""
        shared = Setup.model_fields.keys() & type(self).model_fields.keys()
        keys = {name: getattr(self, name) for name in shared}
        return parse_setup(keys | {"scip": self.scip.model_dump()})

    @property
    def swept(self) -> dict[str, list[str]]:
        """The scores that any sweep mixes, for each decision."""
        return {d: [name for s in self.sweeps for name in getattr(s, d)] for d in DECISIONS}

    @property
    def every_score(self) -> Setting:
        """A setting that gives weight to each score of the set-up and of the sweeps."""
        setting = dict(self.setup.setting())
        for decision, names in self.swept.items():
            if names:
                fixed = [name for name in setting[decision] if name != "scip"]
                setting[decision] = dict.fromkeys([*names, *fixed], Fraction(1))
        return setting

    @cached_property
    def common_values(self) -> Values | None:
        """The numbers under `values` if all grid points have the same ones, and else None."""
        first = self.grid_values[0]
        return first if all(values == first for values in self.grid_values) else None

    def notices(self) -> list[str]:
        """The warnings about its set-up."""
        return setup_warnings(self.setup)

    @property
    def outputs(self) -> tuple[list[str], list[str]]:
        """The names of its tables, and of its other files."""
        made = [f"summary.{suffix}" for suffix in ("parquet", "csv", "tex")]
        made += [f"generalization.{suffix}" for suffix in ("parquet", "pdf", "png")]
        made.append("instance_best.parquet")
        if not self.needs_plugins:
            made.append("tuned.set")
        return ["runs", "baseline", "scips_rule", *self.optional_tables], made

    @cached_property
    def scips_setup(self) -> Setup | None:
        """The set-up with the swept decisions left to SCIP, or None if that is just SCIP's
        defaults."""
        keys = with_values(self.setup, self.common_values or {}).model_dump()
        for decision in {decision for sweep in self.sweeps for decision in sweep.mixes}:
            if decision == "cuts" and self.cuts.beside_scips:
                keys["cuts"] |= {"score": "scip", "selector": "scip"}
            elif decision == "cuts" and self.cuts.candidates != "scip":
                keys["cuts"]["score"] = SCIPS_WEIGHTS  # its selector cannot take our cuts
            elif not self.setup.rules[decision].plugin:
                keys[decision] = SCIP_AS_SHIPPED[decision]
        setup = Setup.model_validate(keys)
        return None if setup == untouched_scip() else setup

    def scores(self) -> list[UserFunction]:
        """The functions in the user's files that its rules and sweeps name."""
        functions = self.setup.functions(self.swept)
        in_files = (functions[name] for name in sorted(functions))
        return [function for function in in_files if isinstance(function, UserFunction)]

    @property
    def is_about_gaps(self) -> bool:
        """Whether the cost is the final gap or the root gap, which a solve has even at a limit."""
        return self.cost in ("gap", "root_gap")

    def solving_keys(self) -> dict[str, Any]:
        """The config keys that solves depend on.

        They include `cost` if it is a gap, as stored solves may lack their bounds.
        """
        return super().solving_keys() | ({"cost": self.cost} if self.is_about_gaps else {})

    @property
    def optional_tables(self) -> list[str]:
        """Those of the tables `timings` and `pieces` that it has."""
        is_exact = any(sweep.step == "exact" for sweep in self.sweeps)
        wanted = {"timings": isinstance(self.instances, Files), "pieces": is_exact}
        return [name for name in wanted if wanted[name]]

    @property
    def needs_plugins(self) -> bool:
        """Whether a SCIP settings file alone cannot reproduce the experiment's solves.

        That is so with rules of ours, and with the knapsacks' greedy start solution.
        """
        return self.has_own_rules or (self.has_knapsacks and self.scip.preset == "bare")

    @property
    def limits(self) -> Limits:
        """The limits of one solve."""
        return Limits(self.node_limit, self.time_limit)

    @property
    def has_knapsacks(self) -> bool:
        """Whether its instances are the paper's knapsack problems."""
        return isinstance(self.instances, Chvatal)

    @property
    def cap(self) -> int | None:
        """The largest cost that a solve is charged, or None if the config does not fix one."""
        if self.cost_cap or self.is_about_gaps:
            return self.cost_cap or 100
        if self.node_limit is None:
            return None
        return self.node_limit if self.cost == "nodes" else 100 * self.node_limit

    @cached_property
    def sweeps_or_fixed(self) -> list[Sweep]:
        """The sweeps, or a stand-in of one grid point where there are none."""
        return self.sweeps or [Sweep(name="fixed", step=1)]

    @cached_property
    def grid(self) -> list[tuple[Sweep, Setting]]:
        """The weights of every grid point, in the order of the stored results."""
        grid = []
        for sweep in self.sweeps_or_fixed:
            at_each_value = [(sweep, setting) for setting in sweep.settings(self.setup.setting())]
            grid += at_each_value * len(combinations(sweep.values))
        return grid

    @cached_property
    def grid_values(self) -> list[Values]:
        """The swept numbers at every grid point, in the order of `grid`."""
        return [
            values
            for sweep in self.sweeps_or_fixed
            for values in combinations(sweep.values)
            for _ in range(sweep.weight_points)
        ]

    @property
    def value_columns(self) -> dict[str, type]:
        """The column of each name under `values`, with the type of its numbers."""
        columns: dict[str, type] = {}
        for sweep in self.sweeps:
            for name, numbers in sweep.values.items():
                are_whole = all(isinstance(number, int) for number in numbers)
                if columns.get(column_of(name)) is not float:
                    columns[column_of(name)] = int if are_whole else float
        return columns

    @property
    def weight_columns(self) -> list[str]:
        """The columns of runs.parquet that hold weights."""
        names = (name for sweep in self.sweeps for mix in sweep.mixes.values() for name in mix)
        return [*(f"mu_{d}" for d in DECISIONS), *dict.fromkeys(f"weight_{n}" for n in names)]

    @cached_property
    def grid_rows(self) -> list[dict[str, Any]]:
        """The sweep, the number within it, the weights and the values of each grid point."""
        points = (point for sweep in self.sweeps_or_fixed for point in range(sweep.size))
        rows = []
        for (sweep, setting), values, point in zip(
            self.grid, self.grid_values, points, strict=True
        ):
            row: dict[str, Any] = {"sweep": sweep.name, "point": point}
            rows.append(row)
            for decision, names in sweep.mixes.items():
                row[f"mu_{decision}"] = float(setting[decision][names[0]])
                row |= {f"weight_{name}": float(setting[decision][name]) for name in names}
            row |= {column_of(name): number for name, number in values.items()}
        return rows


@cache
def experiment_of(results: "Results") -> SweepExperiment:
    """The sweep experiment that some stored results were made with."""
    return SweepExperiment.model_validate(read_config(results.manifest))
