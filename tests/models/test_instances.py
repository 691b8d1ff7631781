from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from programs import agrees, drawn, experiment, highs, knapsacks, packing_lp, solve

from branchtune._experiment.config import family_of
from branchtune._models import Files
from branchtune._models.reading import parse
from branchtune._scip.check import check_model


def test_knapsacks_are_the_papers():
    of = experiment(knapsacks(100, 10, "reverse_chvatal"))
    problems = [drawn(of, index) for index in range(100)]
    weights = np.array([problem.weights for problem in problems])
    assert (np.diff(weights) <= 0).all()
    assert (weights.mean(), weights.std()) == pytest.approx((49.5, 2.02), abs=0.06)
    for problem in problems:
        assert problem.profits == problem.weights[::-1]
        assert problem.capacities == [sum(problem.weights) // 20 + k for k in range(10)]


def test_an_instance_depends_on_seed_distribution_and_index_alone():
    first = drawn(experiment(knapsacks(35, 2)), 3)
    assert first.profits == first.weights
    assert first == drawn(experiment(knapsacks(35, 2), name="other", samples=500), 3)
    assert first != drawn(experiment(knapsacks(35, 2), seed=1), 3)
    assert first != drawn(experiment(knapsacks(35, 2)), 4)


def test_finding_files(tmp_path):
    for name in ("[a]/m.lp", "[a]/M2.LP", "[a]/notes.txt", "[a]/._m.lp", "b/m.lp"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(packing_lp(0))
    folder = Files(family="files", path=str(tmp_path / "[a]"))
    assert (list(folder.models), list(folder.skipped())) == (
        ["M2.LP", "m.lp"],
        ["._m.lp", "notes.txt"],
    )
    assert list(Files(family="files", path=f"{tmp_path}/*/m.lp").models) == ["[a]/m.lp", "b/m.lp"]


@pytest.mark.parametrize(
    "keys",
    [
        {"family": "set_cover", "elements": 30, "sets": 40},
        {"family": "auction", "items": 10, "bids": 25},
        {"family": "facility_location", "customers": 6, "facilities": 4},
        {"family": "facility_location", "facilities": 4, "scheme": "learn2branch"},
        {
            "family": "facility_location",
            "capacity_ratio": 1,
            "customers": 4,
            "scheme": "learn2branch",
        },
        {"family": "lot_sizing", "products": 2, "periods": 5},
    ],
    ids=lambda keys: keys["family"],
)
def test_textbook_instances_are_seeded_and_have_an_optimum(keys):
    of = experiment(keys)
    first = drawn(of, 0)
    assert first == drawn(of, 0)
    assert first.text != drawn(of, 1).text
    assert check_model(first).as_is
    truth = highs(first.text.decode())
    assert truth[0] == "optimal"
    assert agrees(solve(of, first), truth)


def text_of(family, index=0, **keys):
    return drawn(experiment({"family": family, **keys}), index).text


def statement_of(family, **keys):
    return parse(drawn(experiment({"family": family, **keys}), 0))


@pytest.mark.parametrize(
    ("family", "keys"),
    [
        ("set_cover", {"density": 0.05, "max_cost": 100}),
        ("auction", {"add_item_probability": 0.7, "min_value": 1, "max_value": 100}),
        ("auction", {"value_deviation": 0.3, "additivity": 0.2, "scheme": "uniform"}),
        ("facility_location", {"capacity_ratio": 3, "scheme": "simple"}),
        ("independent_set", {"affinity": 4, "formulation": "edges"}),
        ("independent_set", {"affinity": 4, "degree": 8}),
    ],
)
def test_a_key_at_its_default_changes_no_instance(family, keys):
    assert text_of(family, **keys) == text_of(family)


def nonzeros(statement):
    return sum(len(row.entries) for row in statement.constraints)


def test_set_cover_has_its_density_and_costs():
    statement = statement_of("set_cover", elements=100, sets=200, density=0.2, max_cost=3)
    assert nonzeros(statement) == pytest.approx(100 * 200 * 0.2, rel=0.05)
    assert set(statement.objective.entries.values()) == {1, 2, 3}


def test_an_auctions_bundles_and_prices_follow_its_keys():
    keys = {"min_value": 5, "max_value": 5, "value_deviation": 0, "additivity": 1}
    statement = statement_of("auction", bids=600, add_item_probability=0.5, **keys)
    sizes = Counter(bid for row in statement.constraints for bid in row.entries)
    assert np.mean(list(sizes.values())) == pytest.approx(3, rel=0.1)
    assert statement.objective.entries == {bid: 5 * n + n**2 for bid, n in sizes.items()}


@pytest.mark.parametrize("most", [0, 3])
def test_a_bidder_wins_one_of_a_few_bundles_of_equal_size(most):
    statement = statement_of("auction", scheme="arbitrary", max_substitutes=most)
    items = [row for row in statement.constraints if row.name.startswith("item")]
    bidders = [row.entries for row in statement.constraints if row.name.startswith("bidder")]
    sizes = Counter(bid for row in items for bid in row.entries)
    assert len(sizes) == 250
    assert min(statement.objective.entries.values()) > 0
    assert max(map(len, bidders), default=1) == most + 1
    assert all(len({sizes[bid] for bid in bidder}) == 1 for bidder in bidders)


def test_facilities_have_the_capacity_that_is_asked_for():
    rows = statement_of("facility_location", capacity_ratio=5).constraints
    fits = [list(row.entries.values()) for row in rows if row.name.startswith("fit")]
    capacity, demand = -sum(row[-1] for row in fits), sum(fits[0][:-1])
    assert capacity / demand == pytest.approx(5, rel=0.01)


def test_learn2branchs_facilities_have_a_row_for_the_total_capacity():
    statement = statement_of("facility_location", capacity_ratio=5, scheme="learn2branch")
    rows = {row.name: row for row in statement.constraints}
    capacities = {f"y{f}": -rows[f"fit{f}"].entries[f"y{f}"] for f in range(25)}
    demand = sum(rows["fit0"].entries[f"x{c}_0"] for c in range(30))
    assert (rows["total_capacity"].entries, rows["total_capacity"].low) == (capacities, demand)
    assert 5 * demand - 25 < sum(capacities.values()) <= 5 * demand
    assert len(rows) == 30 + 25 + 1 + 30 * 25
    assert {statement.bounds_of(name) for name in statement.columns} == {(0, 1)}


def test_a_graph_has_the_edges_that_are_asked_for():
    grown = statement_of("independent_set", vertices=50, affinity=3)
    assert len(grown.constraints) == 1 + 2 + 47 * 3
    keys = {"family": "independent_set", "vertices": 100, "edge_probability": 0.25}
    assert len(statement_of(**keys).constraints) == pytest.approx(4950 / 4, rel=0.08)
    assert family_of(family_of(keys).model_dump()).distribution == family_of(keys).distribution


def test_cliques_state_the_same_graph():
    def pairs(formulation):
        family = family_of({"family": "independent_set", "formulation": formulation})
        rows = parse(family.problem(0, family.record(0, 0))).constraints
        return len(rows), sorted(pair for row in rows for pair in combinations(row.entries, 2))

    (rows_of_edges, edges), (rows_of_cliques, covered) = pairs("edges"), pairs("cliques")
    assert covered == edges
    assert rows_of_cliques < rows_of_edges


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"family": "set_cover", "elements": 10_000, "sets": 10_000}, "5,000,000 nonzeros"),
        ({"family": "auction", "bids": 10**5, "add_item_probability": 0.99}, "the limits are"),
        ({"family": "facility_location", "customers": 1000, "facilities": 1000}, "the limits are"),
        ({"family": "lot_sizing", "products": 1000, "periods": 1000}, "products: 1000, periods"),
        ({"family": "independent_set", "vertices": 10_000, "edge_probability": 1}, "the limits"),
        ({"family": "chvatal", "items": 10_000, "knapsacks": 100}, "1,000,000 variables"),
        ({"family": "independent_set", "degree": 8, "affinity": 2}, "give one"),
        ({"family": "independent_set", "affinity": 2, "graph": "erdos_renyi"}, "only for"),
        ({"family": "independent_set", "affinity": "many"}, "affinity"),
        ({"family": "auction", "max_substitutes": 2}, "only for the scheme"),
        ({"family": "auction", "min_value": 200}, "at most max_value"),
    ],
)
def test_absurd_sizes_and_clashing_keys_are_refused(keys, cause):
    with pytest.raises(ValueError, match=cause):
        family_of(keys)
