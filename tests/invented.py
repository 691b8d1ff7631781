"""Results with known curves, which take no solving."""

from dataclasses import replace
from fractions import Fraction
from unittest.mock import patch

import numpy as np
from studies import analysed, plan_of

from branchtune._rules.solve import Outcome
from branchtune._sharing import Piece
from branchtune._sweep.shards import Shard, write_shard

MU = np.linspace(0, 1, 11)
CAP = 10**6


def invented(folder, curve, untouched=lambda _: 100, status="optimal", seconds=(1, 1), **keys):
    """Instance `i` takes `curve(i)` nodes along the grid, and is stopped where that is the cap. For
    an exact sweep these are its sizes below and above 1/2. A size may be a whole `Outcome`.
    `seconds` are those of the grid's solves and of untouched SCIP's."""
    plan = plan_of(folder, **{"baseline_samples": None, "node_limit": CAP, **keys})

    def outcome(size):
        if isinstance(size, Outcome):
            return size
        return Outcome(
            "node_limit" if size == CAP else status, nodes=int(size), lp_iterations=1, objective=0
        )

    with patch("os.fsync"):
        for task in plan.tasks:
            sizes = [untouched(task.instance)] if task.baseline else curve(task.instance)
            outcomes, pieces, answers = list(map(outcome, sizes)), [], list(range(len(sizes)))
            if keys.get("step") == "exact" and not task.baseline:
                zero, half, one = (Fraction(n, 2) for n in range(3))
                below = Piece(zero, half, True, False, outcomes[0])
                pieces, answers = (
                    [[below, Piece(half, one, True, True, outcomes[1])]],
                    [0] * 50 + [1] * 51,
                )
                if len(outcomes) == 3:  # a piece that no grid point lies in
                    end = Fraction(503, 1000)
                    narrow = Piece(half, end, False, True, outcomes[2])
                    above = Piece(end, one, False, True, outcomes[1])
                    pieces = [[replace(below, includes_high=True), narrow, above]]
                    answers = [0] * 51 + [1] * 50
            timed = [each._replace(seconds=seconds[task.baseline]) for each in outcomes]
            write_shard(plan.folder, task, Shard(timed, answers, pieces, 1, 0))
        return analysed(plan)
