import numpy as np
import pytest
from programs import agrees, drawn, experiment, highs, knapsacks, packing_lp, solve

from branchtune._models import Files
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
