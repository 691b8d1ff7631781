"""The paper's lemmas, on random searches in which a node's state is its path."""

import random
import runpy
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from branchtune.search import Actions, Search

K, B, DEPTH = 2, 3, 4
SEEDS = st.integers(0, 10**6)
WEIGHTS = st.fractions(0, 1, max_denominator=12)


def random_search(seed, kinds=("first",)):
    def draw(*about, most=6):
        return random.Random(repr((seed, about))).randint(0, most)

    def actions(kind):
        scores = {s: lambda _, node, action, s=s: draw(kind, s, node.state, action) for s in "ab"}
        return Actions(lambda _, node: range(1 + draw(kind, node.state, most=B - 1)), scores)

    return Search(
        root=(),
        actions={kind: actions(kind) for kind in kinds},
        children=lambda _, node, taken: [
            (*node.state, (taken, child)) for child in range(min(K, draw(node.state, taken)))
        ],
        node_scores={s: lambda _, node, s=s: draw(s, node.state) for s in "ab"},
        # Fathoming need not be path-wise.
        fathom=lambda tree, node, taken: draw(len(tree), node.state, taken, most=7) == 0,
        depth_limit=DEPTH,
    )


def mix(mu):
    return {"a": mu, "b": 1 - mu}


def states(tree):
    return {node.state for node in tree.nodes}


def unfathomed(search):
    return replace(search, fathom=lambda *_: False)


@given(SEEDS, WEIGHTS, WEIGHTS, WEIGHTS, WEIGHTS)
def test_the_tree_is_a_rooted_subtree_of_the_one_without_fathoming(seed, mu1, mu2, lam, other):
    search, actions = random_search(seed, ("x", "y")), {"x": mix(mu1), "y": mix(mu2)}
    tree = search.run({**actions, "nodes": mix(lam)})
    assert states(tree) <= states(unfathomed(search).run({**actions, "nodes": mix(other)}))
    assert max(node.depth for node in tree.nodes) <= DEPTH


def test_a_score_that_is_not_path_wise_breaks_that():
    by_size = Actions(lambda *_: range(B), {"a": lambda tree, _, action: action == len(tree) % B})
    search = Search(
        root=(),
        actions={"first": by_size},
        children=lambda _, node, taken: [(*node.state, (taken, child)) for child in range(K)],
        node_scores={"oldest": lambda *_: 0},
        fathom=lambda _, node, taken: node.depth == 1 and node.state[0][1] == 0,
        depth_limit=2,
    )
    assert not states(search.run()) <= states(unfathomed(search).run())


@settings(max_examples=40)
@given(SEEDS, st.sampled_from(["first", "nodes"]), WEIGHTS, st.lists(WEIGHTS, max_size=4))
def test_the_tree_is_constant_on_each_piece(seed, decision, other, weights):
    search, fixed = random_search(seed), {"first": mix(other), "nodes": mix(other)}
    pieces = search.pieces(decision, ("a", "b"), fixed)
    for mu in [*weights, *((piece.low + piece.high) / 2 for piece in pieces), pieces[-1].low]:
        [piece] = [piece for piece in pieces if mu in piece]
        assert piece.result == search.run({**fixed, decision: mix(mu)})


@given(SEEDS, st.integers(1, DEPTH))
def test_the_pieces_number_no_more_than_the_bound(seed, depth):
    search = replace(unfathomed(random_search(seed)), depth_limit=depth)
    pieces = search.pieces("first", ("a", "b"), {"nodes": mix(1)})
    assert len(pieces) <= K ** (depth * (depth - 1) // 2) * B**depth


@settings(max_examples=10)
@given(SEEDS)
def test_a_joint_sweep_equals_plain_runs(seed):
    search, grid = random_search(seed, ("x", "y")), [Fraction(n, 3) for n in range(4)]
    joint = [{"x": mix(x), "y": mix(y), "nodes": mix(n)} for x in grid for y in grid for n in grid]
    assert search.sweep(joint) == [search.run(setting) for setting in joint]


def test_the_best_leaf_is_taken_first():
    search = Search(
        1,
        {},
        lambda _, node, __: [2 * node.state, 2 * node.state + 1],
        {"large": lambda _, node: node.state},
        depth_limit=2,
    )
    tree = search.run()
    assert [node.state for node, _ in tree.visited] == [1, 3, 7, 6, 2, 5, 4]
    assert tree.reached_depth_limit


@pytest.mark.parametrize("setting", [{}, {"frist": mix(1)}, {"first": {"c": 1}}, {"first": mix(2)}])
def test_wrong_settings_are_refused(setting):
    with pytest.raises(ValueError, match="first"):
        random_search(0).run({"nodes": mix(1), **setting})


def test_the_colouring_example():
    example = runpy.run_path(Path(__file__).parents[2] / "examples" / "colouring.py")
    search = example["colouring_search"](14, 3, seed=1)
    pieces = search.pieces("vertex", ("saturation", "degree"))
    assert len({len(piece.result) for piece in pieces}) > 1
    assert pieces[-1].result == search.run({"vertex": {"saturation": 1}})


def test_a_node_can_be_fathomed_by_its_action():
    search = Search(
        root="",
        actions={"a": Actions(lambda _, node: [len(node.state)], {"s": lambda *_: 0})},
        children=lambda _, node, taken: [node.state + "l", node.state + "r"],
        node_scores={"n": lambda *_: 0},
        fathom=lambda _, node, taken: taken == (1,) and node.state == "l",
        depth_limit=2,
    )
    assert [node.state for node in search.run().nodes] == ["", "l", "r", "rl", "rr"]
