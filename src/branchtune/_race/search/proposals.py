"""Which setting to try next: the most promising single change, or a jump."""

import random
from collections import defaultdict
from statistics import fmean

from branchtune._race.search.history import History
from branchtune._race.search.space import Change, Changes, Profile, Space, without

PATIENCE = 200
"""The search ends when every single change and this many challengers have lost in a row."""
_WORTH_A_SOLVE_OF_ITS_OWN = 0.12


def propose(space: Space, history: History, worker: int, lot: random.Random) -> Changes | None:
    """None when nothing is left to try."""
    champion = history.champion()
    lost = {duel.challenger for duel in history.duels if duel.champion == champion}
    taken = {duel.challenger for other, duel in history.announced.items() if other != worker}
    tried = {champion, (), *lost, *taken}

    def is_new(setting: Changes) -> bool:
        return setting not in tried and not history.fault_of(setting)

    outcomes = _outcomes(history)
    near, far = (_promises(space, history, start, outcomes) for start in (champion, ()))
    ranked = sorted(near, key=near.__getitem__, reverse=True)
    singles = ((space.combine(*champion, name), near[name]) for name in ranked)
    single, promise = next(((s, promise) for s, promise in singles if is_new(s)), (None, 0.0))
    if single is None and len(lost) >= PATIENCE:
        return None
    # Single changes in a good order win while solves are few, and jumps get out of their traps.
    jumps = 0.25 if promise > _WORTH_A_SOLVE_OF_ITS_OWN else 0.55
    if single is None or (history.duels and lot.random() < jumps):
        drawn = (_jump(space, champion, near, far, lot) for _ in range(50))
        return next(filter(is_new, drawn), single)
    return single


def _jump(
    space: Space, champion: Changes, near: Profile, far: Profile, lot: random.Random
) -> Changes:
    def draw(promises: Profile, fewest: int, most: int) -> list[str]:
        weights = [promise + 0.01 for promise in promises.values()]
        return lot.choices(list(promises), weights, k=lot.randint(fewest, most)) if weights else []

    kind = lot.random()
    if kind < 0.55:
        return space.combine(*champion, *draw(near, 2, 4))
    if kind < 0.8 and champion:
        return space.combine(*without(champion, lot.choice(champion)), *draw(far, 1, 3))
    return space.combine(*draw(far, 3, 8))


def _outcomes(history: History) -> dict[str, list[float]]:
    """For each change, the mean logarithm of each duel that tried it alone."""
    outcomes = defaultdict(list)
    for duel in history.duels:
        if len(added := set(duel.challenger) - set(duel.champion)) == 1 and duel.logs:
            outcomes[added.pop()].append(fmean(duel.logs))
    return outcomes


def _promises(
    space: Space, history: History, setting: Changes, outcomes: dict[str, list[float]]
) -> Profile:
    """Of the changes that can alter this setting's solves."""
    profiles = [p for t in history.of_setting[setting][-30:] if (p := t.result.profile) is not None]
    turned = {space.changes[name].knob for name in setting}

    def promise(change: Change) -> float | None:
        shares = [profile[change.part] for profile in profiles if change.part in profile]
        if change.part and profiles and not shares and change.knob not in turned:
            return None
        share = sum(shares) / len(profiles) if shares else 0.05
        past = outcomes.get(change.name, [])
        gained = max(-past[-1], 0) if past else 0
        expected = share if change.promise is None else change.promise
        return (expected + 2 * gained) * 0.2 ** len(past)

    found = {name: promise(change) for name, change in space.changes.items() if name not in setting}
    return {name: value for name, value in found.items() if value is not None}
