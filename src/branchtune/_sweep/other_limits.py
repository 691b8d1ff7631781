"""Finds the solves of runs under other limits that today's limits would not change."""

from dataclasses import replace

from branchtune._rules.outcome import TIMED_OUT, Outcome
from branchtune._rules.solve import Limits
from branchtune._sweep.shards import GIVEN_UP, Draft, Shard


def still_holds(outcome: Outcome, earlier: Limits, now: Limits) -> bool:
    """Whether a solve that was made under the earlier limits would come out the same now."""
    if outcome.status == GIVEN_UP:
        return False
    nodes_hold = _is_unaffected(outcome.nodes or 0, earlier.nodes, now.nodes)
    seconds_hold = _is_unaffected(outcome.seconds, earlier.seconds, now.seconds)
    if outcome.status == "node_limit":
        return earlier.nodes == now.nodes and seconds_hold
    if outcome.status == TIMED_OUT:
        return earlier.seconds == now.seconds and nodes_hold
    return nodes_hold and seconds_hold


def _is_unaffected(used: float, earlier_limit: float | None, limit: float | None) -> bool:
    """Whether a solve that the earlier limit did not stop is within the new one too."""
    if limit is None or used < limit:
        return True
    return earlier_limit is not None and earlier_limit <= limit


def valid_part(draft: Draft, earlier: Limits, now: Limits) -> Draft:
    """A task's unfinished solves from under `earlier` limits, without those that the limits `now`
    would change."""
    pieces = [
        [piece for piece in sweep if still_holds(piece.result, earlier, now)]
        for sweep in draft.pieces
    ]
    runs = [run for run in draft.runs if still_holds(run[0], earlier, now)]
    valid = Draft(pieces, runs, seen=draft.seen)
    return replace(valid, cpu_seconds=sum(outcome.cpu_seconds for outcome in valid.outcomes))


def as_draft(shard: Shard, on_the_grid: list[int]) -> Draft:
    """Converts a finished task's result to the form of an unfinished one, to reuse part of it.

    `on_the_grid` has the positions of the points that no exact sweep answers.
    """
    answered: dict[int, list[int]] = {}
    for setting, position in enumerate(on_the_grid):
        answered.setdefault(shard.answers[position], []).append(setting)
    runs = [(shard.outcomes[answer], settings) for answer, settings in answered.items()]
    timed = {outcome.untimed(): outcome for outcome in shard.outcomes}

    def with_time(result: Outcome) -> Outcome:
        # A piece between two grid points has no time of its own, so it gets the whole task's.
        return timed.get(result) or result._replace(seconds=shard.cpu_seconds)

    pieces = [[replace(p, result=with_time(p.result)) for p in sweep] for sweep in shard.pieces]
    return Draft(pieces, runs, shard.cpu_seconds, shard.seen or [])
