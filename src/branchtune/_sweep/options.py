"""The keys of sweeps that may also stand at the top of a config."""

from typing import Annotated, Literal

from pydantic import (
    BeforeValidator,
    Field,
)

from branchtune._common.section import Integer, Real
from branchtune._experiment.config import (
    Options,
    Step,
    off_but_not_zero,
    off_is_none,
)
from branchtune._rules.cuts import Reading

Limit = Annotated[Annotated[Integer, Field(ge=1)] | None, BeforeValidator(off_is_none)]
NodeLimit = Annotated[
    Annotated[Integer, Field(ge=1, le=10**12)] | None,
    BeforeValidator(off_but_not_zero),
]


class SweepOptions(Options, Reading):
    """The keys of sweeps that may also stand at the top of a config."""

    solver: Literal["scip", "cplex"] = Field(
        "scip",
        description="[`cplex`](#cplex) runs the paper's set-up on the paper's solver",
        exclude_if=lambda name: name == "scip",
    )
    reading: Literal["text", "published"] = Field(
        "text",
        exclude=True,
        description="`published`, which the paper's own experiments have, "
        "[changes the defaults](../explanation/methods.md#two-readings) of "
        "`parallelism_formula`, `cutoff_formula` and `cut_ties`",
    )
    quick: bool | None = Field(
        None,
        exclude=True,
        description="whether `quick_branching` applies, as it does under the published reading",
    )
    step: Step = Field(0.01, description="the grid's step, which has to divide 1, or `exact`")
    reuse: bool = Field(True, description="whether weights that decide alike share one solve")
    node_limit: NodeLimit = Field(
        10_000, description="stops a solve, which stays in the data. `off` stops none"
    )
    give_up_after: Limit = Field(
        None,
        description="leaves an instance's other weights unsolved once this many, far apart, have "
        "all hit the node limit. This is not exact",
    )
    depth_limit: Integer | None = Field(
        None, ge=0, description="the paper's Δ: a node at this depth gets no children"
    )
    max_pieces: Integer = Field(
        1000, ge=1, description="the most solves that an exact sweep may need for an instance"
    )
    repeats: Integer = Field(
        1,
        ge=1,
        le=1000,
        description="solves of each setting. Each after the first has its own seed and permutation",
    )
    baseline_samples: Integer | None = Field(
        None,
        ge=0,
        description="how many held-out instances SCIP also solves with its defaults. "
        "Without it, SCIP solves all instances",
    )
    scips_rule: bool | None = Field(
        None,
        description="whether those are also solved with the swept decisions left to SCIP, "
        "as they are for all families but the knapsacks",
        exclude_if=lambda given: given is None,
    )
    cost: Literal["nodes", "lp_iterations", "gap", "root_gap"] = Field(
        "nodes",
        description="[what a sweep minimises](../explanation/statistics.md#cost): `nodes`, "
        "`lp_iterations`, or in percent the final `gap` or the `root_gap`",
    )
    cost_cap: Integer | None = Field(
        None,
        ge=1,
        le=10**15,
        description="the most that a solve can cost. Without it, that is the node limit, "
        "100 times as many iterations, or a gap of 100. With no limit, it is the largest cost",
    )
    unfinished: Literal["left_out", "counted"] = Field(
        "left_out",
        description="whether instances that no setting finishes are `left_out` of the curves "
        "or `counted`",
    )
    average: Literal["mean", "shifted_geometric_mean"] = Field(
        "mean", description="over the instances: `mean` or `shifted_geometric_mean`"
    )
    shift: Real = Field(100, ge=0, le=1e12, description="what the geometric mean adds to each cost")
