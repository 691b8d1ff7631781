"""The sweep core against a literal reading of "take the best, and the earlier of equals"."""

from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from branchtune._sharing import Chooser, TooManyPiecesError, simplex, sweep_grid, sweep_line

# Small whole scores make ties, and crossings on grid points, the rule.
SCORES = st.lists(st.tuples(*[st.integers(-3, 3)] * 3), min_size=1, max_size=6)
DECISIONS = st.lists(st.tuples(SCORES, st.integers(1, 3)), max_size=4)


def literally(decisions, weights):
    def total(scores):
        return sum(weights.get(name, 0) * score for name, score in zip("abc", scores, strict=True))

    return [
        sorted(sorted(range(len(rows)), key=lambda i, rows=rows: (-total(rows[i]), i))[:count])
        for rows, count in decisions
    ]


def run_of(decisions, scale=1):
    return lambda chooser: [
        chooser.choose(
            "d", {n: [row[i] * scale for row in rows] for i, n in enumerate("abc")}, count
        )
        for rows, count in decisions
    ]


@given(DECISIONS, st.sampled_from([1, 10**15]))
def test_a_grid_takes_exactly_one_run_for_each_distinct_result(decisions, scale):
    mixes = simplex("abc", 6)
    results, answers = sweep_grid(run_of(decisions, scale), [{"d": mix} for mix in mixes])
    expected = [literally(decisions, mix) for mix in mixes]
    assert [results[answer] for answer in answers] == expected
    assert len(results) == len(set(map(str, expected)))


@given(DECISIONS)
def test_pieces_partition_the_line_and_are_right_at_every_crossing(decisions):
    pieces, _ = sweep_line(run_of(decisions), {}, "d", ("a", "b"), 100)
    for mu in {Fraction(top, bottom) for bottom in range(1, 26) for top in range(bottom + 1)}:
        [piece] = [piece for piece in pieces if mu in piece]
        assert piece.result == literally(decisions, {"a": mu, "b": 1 - mu})
    assert len(pieces) == len({str(piece.result) for piece in pieces})


def test_a_piece_can_be_a_single_point():
    run = run_of([([(1, 1, 0), (2, 0, 0), (0, 2, 0)], 1)])
    pieces, _ = sweep_line(run, {}, "d", ("a", "b"), 3)
    assert [(p.low, p.high, p.includes_low, p.includes_high) for p in pieces] == [
        (0, 0.5, True, False),
        (0.5, 0.5, True, True),
        (0.5, 1, False, True),
    ]
    with pytest.raises(TooManyPiecesError, match="more than 2 pieces"):
        sweep_line(run, {}, "d", ("a", "b"), 2)


def test_the_tolerance():
    chooser = Chooser({"d": {"a": Fraction(1)}})
    assert chooser.choose("d", {"a": [0.3, 0.1 + 0.2]}) == [0]
    assert chooser.choose("d", {"a": [0.3, 0.3 + 2e-9]}) == [1]


def test_revealed_weights_share_a_run_only_with_their_equals():
    mixes = [*simplex("abc", 3), *simplex("ba", 3)]
    results, answers = sweep_grid(lambda chooser: chooser.reveal("d"), [{"d": m} for m in mixes])
    assert len(results) == 10
    assert [results[answer]["a"] for answer in answers] == [mix["a"] for mix in mixes]


def test_neighbouring_pieces_with_one_result_are_joined():
    def run(chooser):
        # The first candidate wins from mu = k / 8 on.
        steps = [chooser.choose("d", {"a": [8 - k, 0], "b": [0, k]}) for k in range(1, 8)]
        return steps.count([0]) // 2

    pieces, runs = sweep_line(run, {}, "d", ("a", "b"), 100)
    assert runs == 8
    assert [(p.low * 4, p.high * 4, p.result) for p in pieces] == [(n, n + 1, n) for n in range(4)]


def test_the_first_runs_follow_settings_far_apart():
    def run(chooser):
        return chooser.setting["d"]["a"]

    settings = [{"d": mix} for mix in simplex(["a", "b"], 8)]
    followed, _ = sweep_grid(run, settings, reuse=False, far_apart=3)
    assert followed[:4] == [0, 1, Fraction(1, 2), Fraction(1, 8)]
