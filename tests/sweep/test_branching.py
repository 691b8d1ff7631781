import numpy as np
import pytest
from programs import (
    agrees,
    best_packing,
    drawn,
    experiment,
    highs,
    knapsacks,
    lp,
    packing_lp,
    solve,
)
from pyscipopt import SCIP_EVENTTYPE, Eventhdlr
from scipy.optimize import linprog

from branchtune._rules import branching
from branchtune._rules.plugins import configure
from branchtune._rules.scorer import Scorer
from branchtune._scip.model import build
from branchtune._sharing import Chooser

BARE = {"cuts": {"candidates": "none"}, "scip": {"preset": "bare"}}


def at_each_branching(of, problem, look):
    """What `look` sees in SCIP's own tree whenever a node has been given children."""
    seen = []

    class Watcher(Eventhdlr):
        def eventinit(self):
            self.model.catchEvent(SCIP_EVENTTYPE.NODEBRANCHED, self)

        def eventexec(self, event):
            seen.append(look(self.model))

    with build(problem) as (model, layout):
        configure(model, lambda: layout, of.setup, Chooser(of.setup.setting()), Scorer())
        model.includeEventhdlr(Watcher(), "watcher", "")
        model.optimize()
    assert len(seen) > 3
    return seen


def branched_variable(model):
    return model.getChildren()[0].getParentBranchings()[0][0]


@pytest.mark.parametrize("score", ["lightest_item", {"lightest_item": 999, "largest_set": 1}])
def test_scip_branches_on_the_lightest_unfixed_item(score):
    def look(model):
        def item(variable):
            return (int(variable.name.removeprefix("t_x")) - 1) % 12

        return item(branched_variable(model)), max(map(item, model.getPseudoBranchCands()[0]))

    of = experiment(knapsacks(12, 2), branching={"score": score}, cuts={"candidates": "none"})
    assert all(got == lightest for got, lightest in at_each_branching(of, drawn(of, 0), look))


def test_scip_branches_on_the_most_fractional_variable():
    def look(model):
        distances = [abs(v.getLPSol() - round(v.getLPSol())) for v in model.getVars(True)]
        value = branched_variable(model).getLPSol()
        return abs(value - round(value)) - max(distances)

    of = experiment(branching={"score": "most_fractional"}, **BARE)
    assert np.abs(at_each_branching(of, lp(packing_lp(0)), look)).max() < 1e-8


@pytest.mark.parametrize("kind", ["sums", "disjunctions"])
def test_children_get_real_constraints_with_bounded_coefficients(kind):
    def look(model):
        added = [cons for child in model.getChildren() for cons in child.getAddedConss()]
        return [(model.getLhs(c), model.getRhs(c), model.getConsVals(c)) for c in added]

    rule = {"candidates": kind, "max_coefficient": 2}
    seen = at_each_branching(experiment(branching=rule, **BARE), lp(packing_lp(0)), look)
    pairs = [pair for pair in seen if pair]
    assert len(pairs) > 1
    for (_, high, down), (low, _, up) in pairs:
        assert low == high + 1
        assert sorted(down) == sorted(up)
        assert set(down) <= ({1} if kind == "sums" else {-2, -1, 1, 2})


@pytest.mark.parametrize("kind", ["variables", "sums", "disjunctions"])
@pytest.mark.parametrize("score", ["min_gain", "max_gain", "product"])
def test_the_root_branches_on_the_best_gain_by_highs(monkeypatch, kind, score):
    gains, best = [], branching.Brancher._best

    def spy(self, splits):
        columns = self.model.getLPColsData()
        matrix = np.zeros((self.model.getNLPRows() + 1, len(columns)))
        for line, row in zip(matrix, self.model.getLPRowsData(), strict=False):
            line[[column.getLPPos() for column in row.getCols()]] = row.getVals()
        sides = [row.getRhs() for row in self.model.getLPRowsData()]
        costs = [column.getObjCoeff() for column in columns]
        pairs = []
        for split in splits:
            pair = []
            for sign, side in ((1, split.floor), (-1, -split.floor - 1)):
                matrix[-1] = 0
                positions = [variable.getCol().getLPPos() for variable in split.variables]
                matrix[-1, positions] = sign * np.array(split.coefficients)
                child = linprog(costs, matrix, [*sides, side], bounds=(0, 1))
                pair.append(child.fun - self.model.getLPObjVal() if child.success else np.nan)
            pairs.append(pair)
        scaled = np.nan_to_num(pairs / np.nanmax(pairs), nan=branching.PRUNED_GAIN)
        gains.extend(map({"min_gain": min, "max_gain": max, "product": np.prod}[score], scaled))
        winner = best(self, splits)
        assert gains[winner] == pytest.approx(max(gains))
        return winner

    monkeypatch.setattr(branching.Brancher, "_best", spy)
    of = experiment(branching={"candidates": kind, "score": score}, node_limit=1, **BARE)
    rows = packing_lp(3, rows=6).split("\n")
    # Rows over different variables, so that there are several sums.
    rows[3:9] = [
        row.replace(f"{row.split()[1 + 2 * i]} x{i} ", "") for i, row in enumerate(rows[3:9])
    ]
    solve(of, lp("\n".join(rows)))
    assert np.ptp(gains) > 1e-3


@pytest.mark.parametrize("size", [7, 11, 15])
def test_jeroslow(size):
    def outcome(kind):
        of = experiment(
            {"family": "jeroslow", "variables": size},
            branching={"candidates": kind},
            node_limit=10**5,
        )
        return solve(of, drawn(of, 0))

    assert (outcome("sums").nodes, outcome("sums").status) == (3, "infeasible")
    assert outcome("variables").status == "infeasible"
    assert outcome("variables").nodes >= 2 ** ((size - 1) / 2)


def test_sums_solve_chvatal_in_few_nodes():
    of = experiment(knapsacks(35, 3), branching={"candidates": "sums", "score": "largest_set"})
    outcomes = [solve(of, drawn(of, index)) for index in range(20)]
    assert np.median([outcome.nodes for outcome in outcomes]) <= 60
    assert {outcome.status for outcome in outcomes} == {"optimal"}
    for index in (0, 4):  # the knapsacks of the second cannot be filled
        assert outcomes[index].objective == pytest.approx(best_packing(drawn(of, index)))


def test_a_depth_limit_that_cuts_the_tree_says_so():
    text = packing_lp(0)
    of = experiment(depth_limit=3, branching={"score": "most_fractional"}, **BARE)
    assert max(at_each_branching(of, lp(text), lambda model: model.getDepth())) == 2
    assert solve(of, lp(text)).status == "depth_limit"
    at_the_root = solve(experiment(depth_limit=0, **BARE), lp(text))
    assert (at_the_root.nodes, at_the_root.status) == (1, "depth_limit")
    assert agrees(solve(experiment(depth_limit=18, **BARE), lp(text)), highs(text))
