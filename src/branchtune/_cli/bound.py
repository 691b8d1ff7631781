"""Say how many instances the theory asks for, without solving anything.

With that many, and with the given confidence, no setting's expected cost exceeds its training mean
by more than the error.
"""

import argparse
import math
from collections.abc import Callable
from typing import Any

from branchtune._common.errors import BranchtuneError
from branchtune._common.section import whole
from branchtune._sweep.analysis import bounds


def _within(kind: Callable[[str], Any], low: float, high: float) -> Callable[[str], Any]:
    """An option's type that takes only numbers from `low` to `high`."""

    def number(text: str) -> Any:
        if not low <= (value := kind(text)) <= high:
            raise argparse.ArgumentTypeError(f"should be from {low:g} to {high:g}")
        return value

    return number


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the options of `bound` to its parser."""
    count, add = _within(lambda text: int(whole(text)), 1, 1e12), parser.add_argument
    add("--variables", type=count, required=True, help="integer variables of an instance")
    add(
        "--error",
        type=_within(float, 1e-9, 1e15),
        required=True,
        help="the error to allow, in the cost's units",
    )
    add(
        "--confidence",
        type=_within(float, 0.5, 1 - 1e-12),
        default=0.95,
        help="how sure the bound is (default: 0.95)",
    )
    add("--node-limit", type=count, default=10_000, help="the largest tree (default: 10000)")
    add("--cap", type=count, help="the largest cost, H (default: the node limit)")
    add(
        "--actions",
        nargs="+",
        choices=[*bounds.LOG_ACTIONS, "none"],
        default=["variables"],
        metavar="SET",
        help=f"one for each tuned weight, of {', '.join(bounds.LOG_ACTIONS)}, "
        "or none to tune node selection alone (default: variables)",
    )
    add("--nodes", action="store_true", help="node selection is tuned too")
    add(
        "--depth",
        type=count,
        help="the depth limit (default: the number of variables). The node limit caps it too",
    )
    add("--constraints", type=count, help="rows of an instance (default: the number of variables)")
    add("--waves", type=count, default=1, help="rounds of one cut each at a node (default: 1)")
    add(
        "--max-coefficient",
        type=count,
        default=10,
        help="the largest coefficient of a disjunction (default: 10)",
    )
    add(
        "--norm",
        type=count,
        default=10**6,
        help="the sum of the magnitudes in A and b (default: 1000000)",
    )
    add("--grid-points", type=count, help="also give the bound for a grid of this size")


def main(options: argparse.Namespace) -> int:
    """Prints how many instances each bound asks for."""
    shape = bounds.ProblemSize(
        options.variables,
        options.constraints or options.variables,
        options.waves,
        options.max_coefficient,
        options.norm,
    )
    actions = [bounds.LOG_ACTIONS[name](shape) for name in options.actions if name != "none"]
    if not (actions or options.nodes):
        raise BranchtuneError("--actions none leaves nothing to tune; add --nodes")
    cap, delta = options.cap or options.node_limit, 1 - options.confidence
    depth = bounds.levels(options.depth or options.variables, options.node_limit)
    print(
        f"Samples for an error of {options.error:g} in a cost of at most {cap:,}, "
        f"with {100 * options.confidence:g}% confidence:"
    )
    for name, dimension in {
        "the paper's bound": bounds.path_wise_dimension(actions, options.nodes, depth),
        "the earlier bound": bounds.node_cap_dimension(actions, options.nodes, options.node_limit),
    }.items():
        samples = bounds.samples_needed(dimension, options.error, cap, delta)
        print(f"  {name}: {samples:,} (pseudo-dimension at most {dimension:,})")
    if options.grid_points:
        samples = math.ceil((cap / options.error) ** 2 * math.log(options.grid_points / delta) / 2)
        print(f"  a grid of {options.grid_points:,} settings: {samples:,}")
    if options.error >= cap:
        print("An error as large as the cap is vacuous: it holds without any sample.")
    print(
        "The paper's bound assumes path-wise rules. Directed cutoff, pseudo-costs and global cuts "
        "are not."
    )
    return 0
