import itertools
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from programs import drawn, experiment, knapsacks, lp, packing_lp, random_lp, solve
from pyscipopt import Model

from branchtune._models import Knapsacks
from branchtune._rules import cuts
from branchtune._rules.separators import ChvatalGomory, ExtendedCovers

REVERSE = knapsacks(40, 4, "reverse_chvatal")


@given(st.lists(st.integers(1, 30), min_size=1, max_size=8), st.integers(0, 100))
def test_no_cover_cuts_off_a_packing(weights, capacity):
    weights.sort(reverse=True)
    covers = Knapsacks(weights, weights, [capacity]).extended_covers()
    packings = [
        x for x in itertools.product((0, 1), repeat=len(weights)) if np.dot(x, weights) <= capacity
    ]
    assert bool(covers) == (sum(weights) > capacity)
    for _, length, most in covers:
        assert max(sum(packing[:length]) for packing in packings) == most


def test_covers_are_the_papers():
    covers = Knapsacks([5, 4, 3, 3, 1], [1] * 5, [6, 9]).extended_covers()
    assert covers == [(0, 2, 1), (0, 3, 1), (0, 5, 2), (1, 3, 2), (1, 4, 2)]


def by_formula(model, row):
    columns = model.getLPColsData()
    a = np.zeros(len(columns))
    a[[column.getLPPos() for column in row.getCols()]] = row.getVals()
    x = np.array([column.getPrimsol() for column in columns])
    c = np.array([column.getObjCoeff() for column in columns])
    integer = np.array([column.isIntegral() for column in columns])
    violation, norm = a @ x - row.getRhs(), np.linalg.norm
    scores = {
        "efficacy": violation / norm(a),
        "parallelism": abs(a @ c) / norm(a) / norm(c),
        "directed_cutoff": violation / norm(a),
        "integral_support": integer[a != 0].mean(),
    }
    if incumbent := model.getBestSol():
        y = np.array([incumbent[column.getVar()] for column in columns])
        scores["directed_cutoff"] = violation * norm(y - x) / abs(a @ (y - x))
    return scores


@pytest.fixture
def decisions(monkeypatch):
    """Each call of the cut selector, with the scores by their formulas and by the plugin's."""
    calls, select = [], cuts.BestCuts.cutselselect

    def spy(self, rows, *rest):
        model = self.model
        result = select(self, rows, *rest)
        calls.append(
            {
                "node": model.getNTotalNodes(),
                "depth": model.getDepth(),
                "formula": [by_formula(model, row) for row in rows],
                "plugin": {name: score(model, rows) for name, score in cuts.CUT_SCORES.items()},
                "chosen": [rows.index(row) for row in result["cuts"][: result["nselectedcuts"]]],
                "cuts": [(frozenset(c.getLPPos() for c in r.getCols()), r.getRhs()) for r in rows],
                "applied": model.getNCutsApplied(),
            }
        )
        return result

    monkeypatch.setattr(cuts.BestCuts, "cutselselect", spy)
    return calls


@pytest.mark.parametrize("kind", ["extended_cover", "chvatal_gomory"])
def test_scips_scores_agree_with_the_formulas(decisions, kind):
    if kind == "extended_cover":
        of = experiment(REVERSE)
        solve(of, drawn(of, 0))
    else:  # starts with no incumbent
        solve(experiment(cuts={"candidates": kind}, scip={"preset": "bare"}), lp(packing_lp(0, 10)))
    assert len(decisions) > 2
    for call in decisions:
        for name, values in call["plugin"].items():
            assert values == pytest.approx([scores[name] for scores in call["formula"]], rel=1e-6)


@pytest.mark.parametrize("score", ["efficacy", "parallelism", "directed_cutoff"])
def test_the_two_best_covers_enter_the_lp_once_a_node_and_stay(decisions, score):
    of = experiment(
        knapsacks(60, 8, "reverse_chvatal"),
        node_limit=12,
        cuts={"score": {score: 3, "integral_support": 1}},
    )
    solve(of, drawn(of, 1))
    assert {2, 3} <= {call["depth"] for call in decisions}
    assert set(Counter(call["node"] for call in decisions).values()) == {1}
    chosen = set()
    for call in decisions:
        totals = [scores[score] for scores in call["formula"]]
        picked = sorted(totals[index] for index in call["chosen"])
        assert picked == pytest.approx(sorted(totals)[-2:], abs=1e-8)
        assert call["applied"] >= len(chosen)
        assert not chosen & set(call["cuts"]), "a chosen cover is violated again"
        chosen |= {call["cuts"][index] for index in call["chosen"]}


@pytest.mark.parametrize("waves", [1, 3])
def test_waves_and_per_node_are_obeyed(decisions, waves):
    rule = {"candidates": "chvatal_gomory", "waves": waves, "per_node": 1}
    solve(experiment(cuts=rule, scip={"preset": "bare"}), lp(packing_lp(1, 10)))
    below_root = Counter(call["node"] for call in decisions if call["depth"] > 0)
    assert max(below_root.values()) == waves
    assert [call["applied"] for call in decisions] == list(range(len(decisions)))


def test_gomory_cuts_are_valid_where_they_claim_to_be(monkeypatch):
    """Brute force: a cut holds for every solution within the global bounds, or its node's."""
    seen, candidates = [], ChvatalGomory.candidates

    def spy(self):
        rows = candidates(self)
        variables = sorted(self.model.getVars(transformed=True), key=lambda v: v.name)
        for row in rows:
            box = np.array(
                [
                    (v.getLbLocal(), v.getUbLocal())
                    if row.isLocal()
                    else (v.getLbGlobal(), v.getUbGlobal())
                    for v in variables
                ]
            ).T
            terms = dict(zip((c.getVar().name for c in row.getCols()), row.getVals(), strict=True))
            seen.append(
                ([terms.get(v.name, 0) for v in variables], row.getRhs(), row.isLocal(), box)
            )
        return rows

    monkeypatch.setattr(ChvatalGomory, "candidates", spy)
    # Reduced-cost fixing would tighten global bounds past solutions that are merely worse.
    quiet = {f"propagating/{name}/freq": -1 for name in ("redcost", "rootredcost", "pseudoobj")}
    of = experiment(
        cuts={"candidates": "chvatal_gomory", "per_node": 1},
        branching={"score": "most_fractional"},
        scip={"preset": "bare", "parameters": quiet},
    )
    kinds = Counter()
    for seed in range(150):
        seen.clear()
        text = random_lp(seed, variables=5, rows=3)
        solve(of, lp(text))
        points = solutions(text)
        for coefficients, high, local, (low, up) in seen:
            inside = points[((points >= low) & (points <= up)).all(axis=1)]
            assert (inside @ coefficients <= high).all()
            assert all(float(value).is_integer() for value in [*coefficients, high])
            kinds[local] += len(inside) > 0
    assert min(kinds[True], kinds[False]) > 10


def solutions(text):
    lines = [line.split() for line in text.splitlines()]
    ranges = [range(int(line[0]), int(line[4]) + 1) for line in lines if line[1:2] == ["<="]]
    points = np.array(list(itertools.product(*ranges)))
    for line in lines:
        if line[0].startswith("c"):
            excess = points @ np.array(line[1:-2:2], float) - float(line[-1])
            points = points[{"<=": excess <= 0, ">=": excess >= 0, "=": excess == 0}[line[-2]]]
    return points


def test_scips_selector_gets_the_weights(monkeypatch):
    given_to_scip = {}
    monkeypatch.setattr(
        "branchtune._rules.solve.optimize",
        lambda model, **_: (given_to_scip.update(model.getParams()), Model.optimize(model)),
    )
    solve(
        experiment(cuts={"score": {"parallelism": 3, "directed_cutoff": 1}}), lp(packing_lp(0, 8))
    )
    names = ("efficacy", "objparal", "dircutoffdist", "intsupport")
    assert [given_to_scip[f"cutselection/hybrid/{name}weight"] for name in names] == [
        0,
        0.75,
        0.25,
        0,
    ]


def test_a_local_cover_is_chosen_again_elsewhere_but_never_below_its_node(monkeypatch):
    chosen, select = {}, ExtendedCovers.chosen

    def spy(self, position):
        node, path = self.model.getCurrentNode(), []
        while node is not None:
            path.append(node.getNumber())
            node = node.getParent()
        earlier = chosen.setdefault(self._violated[position], [])
        assert not set(earlier) & set(path)
        earlier.append(path[0])
        select(self, position)

    monkeypatch.setattr(ExtendedCovers, "chosen", spy)
    for scope, repeats in {"global": False, "local": True}.items():
        chosen.clear()
        of = experiment(knapsacks(60, 8, "reverse_chvatal"), node_limit=60, cuts={"scope": scope})
        solve(of, drawn(of, 1))
        assert (max(map(len, chosen.values())) > 1) == repeats


def test_normalised_scores_are_shares_of_their_largest(decisions):
    mix = {"efficacy": 0.7, "directed_cutoff": 0.1, "parallelism": 0.2}
    of = experiment(REVERSE, cuts={"score": mix, "normalize": True})
    for index in range(5):
        solve(of, drawn(of, index))
    differs = 0
    for call in decisions:
        table = np.array([[scores[name] for name in mix] for scores in call["formula"]])
        plain, totals = (t @ list(mix.values()) for t in (table, table / table.max(axis=0)))
        assert sorted(totals[call["chosen"]]) == pytest.approx(sorted(totals)[-2:], abs=1e-8)
        differs += sorted(plain[call["chosen"]]) != pytest.approx(sorted(plain)[-2:], abs=1e-8)
    assert differs
