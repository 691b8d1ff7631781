"""The number of cores changes nothing, and ordinary arguments work."""

import contextlib
import itertools
import os
import random
import resource

import numpy as np
import pytest
from pyscipopt import Model
from runs import LEAN, knapsack_files

from branchtune import BranchtuneError, evaluate, read_model

pytestmark = pytest.mark.usefixtures("in_its_own_folder")


@pytest.mark.parametrize(
    "seeded",
    [
        lambda: np.random.seed(0) or np.random.rand,
        lambda: random.seed(0) or random.random,
        lambda: np.random.default_rng(0).random,
        lambda: np.random.RandomState(0).rand,
    ],
    ids=["NumPy's", "Python's", "a Generator", "a RandomState"],
)
def test_a_seeded_rule_draws_new_numbers_for_each_solve_and_the_same_on_any_cores(seeded):
    def trees(cores):
        draw = seeded()
        keys = {"branching": lambda _, splits: [draw() for _ in splits], "parameters": LEAN}
        calls = [evaluate(knapsack_files(count=1), seeds=[0, 0], cores=cores, **keys) for _ in "ab"]
        return [iterations for runs in calls for iterations in runs["lp_iterations"]]

    on_one = trees(1)
    assert on_one == trees(2)
    assert len(set(on_one)) == 4


def test_a_caller_with_many_open_files():
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 2048), limits[1]))
    with contextlib.ExitStack() as stack:
        for _ in range(1030):
            stack.callback(os.close, os.open(os.devnull, os.O_RDONLY))
        assert len(evaluate(knapsack_files(items=5), cores=2)) == 2


def test_a_generator_of_models_is_drawn_only_as_far_as_needed():
    def endless():
        for number in itertools.count():
            assert number < 4
            model = Model()
            model.addVar(vtype="I", lb=number, obj=1)
            yield model

    runs = evaluate(endless(), samples=range(2, 4))
    assert list(runs["instance"]) == list(runs["objective"]) == [2, 3]


def test_each_model_keeps_its_own_parameters():
    models = [read_model(f"{knapsack_files()}/m{index}.lp") for index in range(2)]
    models[0].setParam("limits/totalnodes", 3)
    assert list(evaluate(models, parameters=LEAN)["status"]) == ["node_limit", "optimal"]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"samples": 0}, "samples: should be a whole number from 1"),
        ({"samples": 10**9}, "samples: should be a whole number from 1 to 1,000,000"),
        ({"samples": range(5, 5)}, "at least one position"),
        ({"samples": range(10**30)}, "more than the limit"),
        ({"samples": range(100, 108)}, "has none of the instances"),
        ({"seeds": 10**9}, "seeds: should be"),
        ({"seeds": itertools.count()}, "at most 10,000"),
        ({"seeds": [-1]}, "a seed: should be"),
        ({"time_limit": -1}, "time_limit: should be"),
        ({"branching": "lightest_item"}, "needs one of the knapsack families"),
    ],
)
def test_absurd_arguments_are_refused_at_once(keys, cause):
    with pytest.raises(BranchtuneError, match=cause):
        evaluate(knapsack_files(), **keys)
