"""A race's answer, in the units of its goal, and the details that the report adds."""

from branchtune._common.numbers import (
    aligned,
    amount,
    at_most,
    count,
    duration,
    flag_duration,
    times,
)
from branchtune._compare.goals import GAPS, INTEGRAL, OBJECTIVE_GAP, PRIMAL_INTEGRAL, SECONDS, Goal
from branchtune._compare.wording import (
    better_and_worse,
    how_to_settle,
    in_units,
    in_words,
    measured,
    until,
)
from branchtune._experiment.verdict import RECOMMENDED
from branchtune._race.profile import diagnosis_lines
from branchtune._race.search.budget import AUTO_EXTENSION
from branchtune._race.verdict import (
    Answer,
    Evidence,
    RaceVerdict,
    Worth,
    leading,
    recommends_a_rule,
)

_VERDICTS = {"gain": "confirmed", "likely": "likely"}
_MAX_WARNINGS = 5
_LIMITED_SOLVES = 60
"""A time limit is advised that lets the budget buy this many."""


def race_answer(verdict: RaceVerdict) -> list[str]:
    """A tuning run's result for the terminal: a headline, a table of the changes, and warnings."""
    tuned = leading(verdict)
    if tuned["verdict"] not in RECOMMENDED:
        lines = _keep_the_baseline(tuned)
    else:
        lines = [_headline(tuned), *_how_to_settle(verdict)]
        if recommends_a_rule(verdict):
            lines += aligned(_both_answers(verdict))
        lines += _changes(verdict)
    warnings = [f"Warning: {line}" for line in _warnings(tuned)]
    return lines + at_most(_MAX_WARNINGS, warnings, "The report has {} more.")


def race_details(verdict: RaceVerdict) -> list[str]:
    """A tuning run's result in whole sentences, for the report."""
    tuned = leading(verdict)
    held_out, budget = tuned["held_out"], tuned["budget"]
    if tuned["verdict"] in RECOMMENDED:
        lines = [_headline(tuned), *_how_to_settle(verdict), *_costs(tuned), *_on_the_rule(verdict)]
        if held_out["new_models"]:
            lines.append(_scope(held_out))
        if held_out["instances"] > 1 and not _losers(held_out):
            lines.append(_worst_model(tuned))
    else:
        lines = _keep_the_baseline(tuned)
    lines += diagnosis_lines(**tuned["diagnosis"])
    lines += [f"Warning: {line}" for line in _warnings(tuned)]
    if tuned["build"]:
        lines.append(f"Building a model takes {amount(budget['build_seconds'] or 0)} s on top.")
    tried = f"Tried {count(budget['settings_tried'], 'setting')} in {duration(budget['spent'])}"
    allowed = duration(budget["seconds"])
    if not budget["automatic"]:
        return [*lines, f"{tried} of the {allowed} of CPU time."]
    most = duration(AUTO_EXTENSION * budget["seconds"])
    chosen = f"--budget auto chose {allowed}, and up to {most} to settle the verdict."
    return [*lines, f"{tried} of CPU time. {chosen}"]


def _baseline(tuned: RaceVerdict) -> str:
    """What the setting is measured against, in words."""
    return "your own settings" if tuned["own_parameters"] else "SCIP's defaults"


def _keep_the_baseline(tuned: RaceVerdict) -> list[str]:
    """The lines that advise keeping the untuned settings, with the reason and any further
    advice."""
    why, *advice = _why_no_gain(tuned)
    return [f"Keep {_baseline(tuned)}: {why}", *advice]


def _is_only_likely(answer: Answer) -> bool:
    """Whether a recommended setting's gain over the baseline is not confirmed."""
    return answer["verdict"] == "likely" and answer["reason"] == "unconfirmed"


def _how_to_settle(tuned: RaceVerdict) -> list[str]:
    """The line on what should confirm the headline's gain, if that is only likely."""
    if not _is_only_likely(leading(tuned)):
        return []
    return [how_to_settle(tuned["budget"]["needed"], tuned["budget"]["models_needed"])]


def _changes(tuned: RaceVerdict) -> list[str]:
    """The lines on how much worse the tuned setting is without each of its changes.

    Changes that were not measured get one line, and so do those that tuned.set holds.
    """
    changes = leading(tuned)["changes"]
    rows = [[change["change"], worth(change)] for change in changes if change["measured"]]
    others = "; ".join(change["change"] for change in changes if not change["measured"])
    lines = aligned([["Change", "Worse without it"], *rows]) if rows else []
    has_rule = recommends_a_rule(tuned)
    if others:
        label = "Not measured" if rows else "In tuned.py" if has_rule else "Changes"
        lines.append(f"{label}: {others}")
    if has_rule and tuned["verdict"] in RECOMMENDED:
        lines.append(f"In tuned.set: {'; '.join(change['change'] for change in tuned['changes'])}")
    return lines


def _both_answers(tuned: RaceVerdict) -> list[list[str]]:
    """A table that compares the recommended setting with a branching rule and the one without."""
    with_rule = tuned["with_rule"]
    assert with_rule is not None
    better, _ = better_and_worse(tuned["cost"])
    added = with_rule["over_parameters"]
    plain = _speedup(tuned["held_out"]) if tuned["verdict"] in RECOMMENDED else ""
    rows = [
        ["Answer", f"Times {better}", "Than tuned.set", "Verdict"],
        [
            "with a rule: attach or tuned.py",
            _speedup(with_rule["held_out"]),
            _speedup(added),
            _VERDICTS[with_rule["verdict"]],
        ],
        ["parameters alone: tuned.set", plain, "", _VERDICTS.get(tuned["verdict"], "no gain")],
    ]
    return rows if added else [[*row[:2], row[3]] for row in rows]


def _speedup(found: Evidence | None) -> str:
    """A speed-up with its interval, as a cell of a table."""
    if found is None:
        return ""
    low, high = times(found["speedup_low"]), times(found["speedup_high"])
    return f"{times(found['speedup'])} ({low} to {high})"


def _on_the_rule(tuned: RaceVerdict) -> list[str]:
    """Sentences on whether the setting with a branching rule beat the one of parameters alone."""
    with_rule = tuned["with_rule"]
    if with_rule is None:
        return []
    rule, added = f"the branching rule {with_rule['rule']}", with_rule["over_parameters"]
    if not recommends_a_rule(tuned):
        if added is None:
            return [f"A setting with {rule} was checked too, and added no clear gain."]
        factor, low, high, word = in_words(added, tuned["cost"])
        return [
            f"A setting with {rule} was {factor} times {word} than that ({low} to {high}), "
            "and is not recommended."
        ]
    needs = f"That needs {rule}, which attach and tuned.py give."
    if tuned["verdict"] not in RECOMMENDED:
        return [f"{needs} Parameters alone show no gain, so tuned.set changes nothing."]
    changes = "; ".join(change["change"] for change in tuned["changes"])
    lines = [
        f"{needs} tuned.set has parameters alone: {changes}.",
        f"They gain a factor of {_speedup(tuned['held_out'])}, which is "
        f"{_VERDICTS[tuned['verdict']]}.",
    ]
    if added:
        lines.append(f"The setting with the rule gains a factor of {_speedup(added)} over them.")
    return lines


def _warnings(tuned: RaceVerdict) -> list[str]:
    """The warnings on faults, stopped solves, and where a gain may not hold."""
    held_out = tuned["held_out"]
    lines = list(tuned.get("warnings", []))
    if tuned["with_rule"] and tuned["with_rule"]["changes"] == tuned["changes"]:
        lines += tuned["with_rule"]["remarks"]
    if tuned["baseline_fault"]:
        lines.append(f"with {_baseline(tuned)}, {tuned['baseline_fault']}.")
    if tuned["cost"] == INTEGRAL and tuned["reason"] != "budget":
        lines.append(unfinished(tuned["time_limit"]))
    if cut_off := held_out["pairs_cut_off"]:
        solves = count(cut_off, "solve")
        lines.append(
            f"The check had no time to finish {solves} of the best setting. "
            "The interval's low end allows for a loss there."
        )
    if tuned["verdict"] in RECOMMENDED:
        lines += _limits_of_a_gain(tuned)
    return lines + [f"Dropped [{'; '.join(d['changes'])}]: {d['cause']}." for d in tuned["dropped"]]


def _limits_of_a_gain(tuned: RaceVerdict) -> list[str]:
    """The warnings on where a recommended setting may not help."""
    held_out, gap, lines = tuned["held_out"], Goal.parse(tuned["goal"]).gap, []
    if not held_out["new_models"]:
        these = (
            "this model" if held_out["instances"] + held_out["unchecked"] == 1 else "these models"
        )
        lines.append(
            f"This holds for {these} only. A verdict on new ones needs 5 to hold out, of 10."
        )
    if held_out["instances"] > 1 and _losers(held_out):
        lines.append(_worst_model(tuned))
    if any(change["change"] == "heuristics: off" for change in tuned["changes"]):
        lines.append(
            "With heuristics off, a solve that you stop at a deadline may have no solution. "
            "To tune for a deadline, use --goal objective."
        )
    if gap and tuned["cost"] == SECONDS:
        lines.append(f"To stop at that gap, set limits/gap = {gap:g} yourself.")
    if unfinished_models := held_out["models_unfinished"]:
        lines.append(
            f"The speed-up leaves out {count(unfinished_models, 'model')} that neither this "
            f"setting nor {_baseline(tuned)} finished in time."
        )
    return lines


def unfinished(time_limit: float) -> str:
    """The notice that the primal-dual integral is tuned, and not the time."""
    return (
        f"SCIP does not finish these models within {duration(time_limit)}, so what is tuned is the "
        "primal-dual integral: how small the gap is, and how soon."
    )


def _is_lower_bound(held_out: Evidence) -> bool:
    """Whether the baseline's mean includes a stopped solve. A pair that neither side finished is
    not in the mean."""
    return held_out["stopped"][1] > held_out["pairs_unfinished"]


def _headline(tuned: RaceVerdict) -> str:
    """The recommended setting's gain, and how sure it is."""
    held_out = tuned["held_out"]
    factor, low, high, _ = in_words(held_out, tuned["cost"])
    is_likely = _is_only_likely(tuned)
    level = f"{100 * tuned['confidence']:g}% interval"
    evidence = f"on {_models(held_out)} ({level}: {low} to {high})"
    if tuned["cost"] == SECONDS:
        start = "Probably " if is_likely else "At least " if _is_lower_bound(held_out) else ""
        gain = f"{start}{factor} times faster{until(Goal.parse(tuned['goal']))}"
    elif tuned["cost"] not in GAPS:
        verb = "is probably" if is_likely else "is"
        gain = f"The {measured(tuned)} {verb} {factor} times smaller"
    else:
        ours, theirs = in_units(tuned, held_out["tuned"]), in_units(tuned, held_out["baseline"])
        falls = "probably falls" if is_likely else "falls"
        gain = f"The {measured(tuned)} {falls} from {theirs} to {ours}, by a factor of {factor}"
    return f"{gain}, not confirmed, {evidence}." if is_likely else f"{gain} {evidence}."


def _costs(tuned: RaceVerdict) -> list[str]:
    """Sentences that give the costs with the tuned setting and with the baseline."""
    held_out, baseline = tuned["held_out"], _baseline(tuned)
    if tuned["cost"] == SECONDS:
        ours, theirs = in_units(tuned, held_out["tuned"]), in_units(tuned, held_out["baseline"])
        at_least = "at least " if _is_lower_bound(held_out) else ""
        return [
            f"A solve takes {ours} CPU seconds, against {at_least}{theirs} with {baseline} "
            "(geometric means)."
        ]
    if tuned["cost"] == INTEGRAL:
        ours, theirs = ("unknown" if gap is None else f"{gap:.2%}" for gap in held_out["gaps"])
        return [f"The median gap at the time limit is {ours}, against {theirs} with {baseline}."]
    if tuned["cost"] == PRIMAL_INTEGRAL:
        ours, theirs = in_units(tuned, held_out["tuned"]), in_units(tuned, held_out["baseline"])
        return [f"It is {ours} seconds, against {theirs} with {baseline} (geometric means)."]
    other = "bound" if tuned["cost"] == OBJECTIVE_GAP else "solution"
    lines = [f"The gap is to the best {other} that either this setting or {baseline} found."]
    own, others = held_out["no_solution"]
    if own or others:
        lines.append(f"Solves with no solution: {own}, against {others} before.")
    return lines


def _why_no_gain(tuned: RaceVerdict) -> list[str]:
    """The reason for keeping the baseline, and then any advice."""
    held_out, budget, reason = tuned["held_out"], tuned["budget"], tuned["reason"]
    was_needed = budget["spent"] > budget["seconds"] / 2
    more = ["A larger --budget builds on this run."] if was_needed else []
    if reason == "budget":
        return ["the budget is too small for a verdict.", _advice_on_the_budget(tuned)]
    if reason == "own_limit":
        return [
            f"your own limit stops each solve short of the goal ({budget['baseline_status']}).",
            "Lift it, or tune what is reached by then: --goal objective with a --time-limit.",
        ]
    if reason == "crashed":
        return ["SCIP crashed on these models before anything was changed."]
    if reason == "fault":
        return ["the best setting gave a wrong answer or crashed in the check."]
    if reason == "idle":
        return ["the best setting has a branching rule that the check never needed.", *more]
    if reason == "no_winner":
        return [f"none of the {count(budget['settings_tried'], 'setting')} tried is better.", *more]
    factor, low, high, word = in_words(held_out, tuned["cost"])
    is_loss = held_out["speedup_high"] < 1
    return [
        f"the best setting was {word} in the check."
        if is_loss
        else "the best setting shows no clear gain.",
        f"On {_models(held_out)}, it was {factor} times {word} "
        f"({100 * tuned['confidence']:g}% interval: {low} to {high}).",
        *more,
    ]


def _advice_on_the_budget(tuned: RaceVerdict) -> str:
    """A sentence on how long a solve takes and which budget to use, after one was too small."""
    budget = tuned["budget"]
    solve, advice = budget["baseline_solve"], f"--budget {flag_duration(budget['needed'])}"
    if budget["baseline_finished"] or tuned["cost"] != SECONDS:
        return f"A solve takes about {duration(solve)}. Run again with {advice}: nothing is lost."
    limit = flag_duration(budget["seconds"] / _LIMITED_SOLVES)
    return (
        f"No solve finished within {duration(solve / 2)}. Use at least {advice}. Or keep this "
        f"budget and add --time-limit {limit}, to tune how far SCIP gets by then."
    )


def _models(held_out: Evidence) -> str:
    """The models of the final check in words, such as `12 held-out models`."""
    if held_out["new_models"]:
        return count(held_out["instances"], "held-out model")
    these = "this model" if held_out["instances"] == 1 else f"these {held_out['instances']} models"
    return f"{these}, with {count(held_out['pairs'], 'fresh seed')}"


def worth(change: Worth) -> str:
    """How many times worse the setting is without one change, as text with the interval."""
    factor = times(change["slower_without"])
    low, high = times(change["slower_without_low"]), times(change["slower_without_high"])
    if change["at_least"] and low == high:  # every solve without it was stopped
        return f"at least {factor} times"
    return f"{factor} times ({low} to {high}{' or more' if change['at_least'] else ''})"


def _losers(held_out: Evidence) -> int:
    """The number of models on which the setting was worse."""
    return sum(model["speedup"] < 1 for model in held_out["models"])


def _worst_model(tuned: RaceVerdict) -> str:
    """A sentence on the model that gained least or lost most."""
    models = tuned["held_out"]["models"]
    _, worse = better_and_worse(tuned["cost"])
    worst = min(models, key=lambda model: model["speedup"])
    name = (
        worst["instance"] if isinstance(worst["instance"], str) else f"instance {worst['instance']}"
    )
    if losers := _losers(tuned["held_out"]):
        return (
            f"{losers} of {len(models)} models got {worse}; "
            f"the worst is {name}, {times(1 / worst['speedup'])} times {worse}."
        )
    return f"No model got {worse}; the smallest gain is {times(worst['speedup'])} times, on {name}."


def _scope(held_out: Evidence) -> str:
    """A caveat that the gain holds only for models of the held-out ones' size, and that few models
    can miss a rare slowdown."""
    low, high = held_out["variables"]
    size = f"{low:,}" if low == high else f"{low:,} to {high:,}"
    scope = f"This holds only for models of about this size ({size} variables)."
    missed = 0.8 ** held_out["instances"]
    if missed < 0.05:
        return scope
    return (
        f"{scope} So few cannot show a rare slowdown: one on a fifth of such models would be "
        f"missed {missed:.0%} of the time."
    )
