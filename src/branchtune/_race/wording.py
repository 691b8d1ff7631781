"""What a race says: its plan, its progress, and its answer in the units of its goal."""

from branchtune._common.numbers import amount, at_most, count, duration, flag_duration, times
from branchtune._experiment.plan import Plan, Status
from branchtune._race.plan import RacePlan
from branchtune._race.profile import diagnosis_lines
from branchtune._race.search.goals import INTEGRAL, OBJECTIVE_GAP, SECONDS, Goal
from branchtune._race.search.history import History
from branchtune._race.search.race import BudgetEstimate
from branchtune._race.verdict import Evidence, RaceVerdict, Speedup, Worth

_MAX_DROPPED = 3
_LIMITED_SOLVES = 60
"""A time limit is advised that lets the budget buy this many."""


def conclude(plan: Plan, tuned: RaceVerdict) -> list[str]:
    return [*race_answer(tuned), plan.where_the_answer_is(tuned["verdict"] == "gain")]


def race_answer(tuned: RaceVerdict) -> list[str]:
    """The recommendation comes first."""
    held_out, budget, reason = tuned["held_out"], tuned["budget"], tuned["reason"]
    baseline = "your own settings" if tuned["own_parameters"] else "SCIP's defaults"
    if tuned["verdict"] == "gain":
        lines = [*_gain(tuned, baseline), "Changed:"]
        lines += [f"  {_change(change)}" for change in tuned["changes"]]
        if held_out["instances"] > 1:
            lines.append(_worst(tuned))
        lines.append(_scope(tuned))
        if any(change["change"] == "heuristics: off" for change in tuned["changes"]):
            lines.append(
                "Warning: with heuristics off, a solve that you stop at a deadline may have no "
                "solution. To tune for a deadline, use --goal objective."
            )
        if unchecked := held_out["unchecked"]:
            lines.append(f"The check ended without a result for {count(unchecked, 'more model')}.")
    else:
        why, *lines = _no_gain(tuned)
        lines.insert(0, f"Keep {baseline}: {why}")
    lines += diagnosis_lines(**tuned["diagnosis"])
    if tuned["cost"] == INTEGRAL and reason != "budget":
        lines.append(unfinished(tuned["time_limit"]))
    if cut_off := held_out["pairs_cut_off"]:
        lines.append(
            f"In {count(cut_off, 'pair')} the best setting ran out of time. Each counts against it."
        )
    if tuned["baseline_fault"]:
        lines.append(f"Warning: with {baseline}, {tuned['baseline_fault']}.")
    lines += at_most(5, [f"Warning: {line}" for line in tuned.get("warnings", [])])
    dropped = [f"Dropped [{'; '.join(d['changes'])}]: {d['cause']}." for d in tuned["dropped"]]
    lines += at_most(_MAX_DROPPED, dropped, "Dropped {} more, which tuned.json names.")
    if tuned["build"]:
        lines.append(f"Building a model takes {amount(budget['build_seconds'] or 0)} s on top.")
    chosen = " that --budget auto chose" if budget["automatic"] else ""
    return [
        *lines,
        f"Tried {count(budget['settings_tried'], 'setting')} in {duration(budget['spent'])} of the "
        f"{duration(budget['seconds'])} of CPU time{chosen}.",
    ]


def unfinished(time_limit: float) -> str:
    return (
        f"SCIP does not finish these models within {duration(time_limit)}, so what is tuned is the "
        "primal-dual integral: how small the gap is, and how soon."
    )


def measured(tuned: RaceVerdict) -> str:
    """The name of the cost, such as `time to a 1% gap`."""
    goal, cost = Goal.parse(tuned["goal"]), tuned["cost"]
    if cost == SECONDS:
        return f"time{_until(goal)}"
    if cost == INTEGRAL:
        return "primal-dual integral"
    side = "solution" if cost == OBJECTIVE_GAP else "bound"
    return f"{side}'s gap after {duration(tuned['time_limit'])}"


def in_units(tuned: RaceVerdict, cost: float) -> str:
    return amount(cost) if tuned["cost"] in (SECONDS, INTEGRAL) else f"{amount(100 * cost)}%"


def _until(goal: Goal) -> str:
    targets = {"gap": f" to a {100 * goal.gap:g}% gap", "first-solution": " to a first solution"}
    return targets.get(goal.name, "")


def _gain(tuned: RaceVerdict, baseline: str) -> list[str]:
    held_out, goal = tuned["held_out"], Goal.parse(tuned["goal"])
    factor, low, high, _ = in_words(held_out, tuned["cost"])
    ours, theirs = in_units(tuned, held_out["tuned"]), in_units(tuned, held_out["baseline"])
    where, level = _models(held_out), f"{100 * tuned['confidence']:g}% interval"
    if tuned["cost"] == SECONDS:
        at_least = "at least " if held_out["stopped"][1] else ""
        advice = f"To stop at that gap, set limits/gap = {goal.gap:g} yourself."
        return [
            f"{factor} times faster{_until(goal)} on {where} ({level}: {low} to {high}).",
            f"A solve takes {ours} CPU seconds, against {at_least}{theirs} with {baseline} "
            "(geometric means).",
            *([advice] if goal.gap else []),
        ]
    if tuned["cost"] == INTEGRAL:
        ours, theirs = ("unknown" if gap is None else f"{gap:.2%}" for gap in held_out["gaps"])
        return [
            f"The primal-dual integral is {factor} times smaller on {where} "
            f"({level}: {low} to {high}).",
            f"The median gap at the time limit is {ours}, against {theirs} with {baseline}.",
        ]
    other = "bound" if tuned["cost"] == OBJECTIVE_GAP else "solution"
    own, others = held_out["no_solution"]
    return [
        f"The {measured(tuned)} falls from {theirs} to {ours} on {where}.",
        f"That is {factor} times smaller than with {baseline} ({level}: {low} to {high}). The gap "
        f"is to the best {other} that either setting found.",
        *([f"Solves with no solution: {own}, against {others} before."] if own or others else []),
    ]


def _no_gain(tuned: RaceVerdict) -> list[str]:
    held_out, budget, reason = tuned["held_out"], tuned["budget"], tuned["reason"]
    was_needed = budget["spent"] > budget["seconds"] / 2
    more = ["A larger --budget builds on this run."] if was_needed else []
    if reason == "budget":
        return ["the budget is too small for a verdict.", _advice(tuned)]
    if reason == "own_limit":
        return [
            f"your own limit stops each solve short of the goal ({budget['baseline_status']}).",
            "Lift it, or tune what is reached by then: --goal objective with a --time-limit.",
        ]
    if reason == "crashed":
        return ["SCIP crashed on these models before anything was changed."]
    if reason == "fault":
        return ["the best setting gave a wrong answer or crashed in the check."]
    if reason == "no_winner":
        return [f"none of the {count(budget['settings_tried'], 'setting')} tried is better.", *more]
    is_loss, (factor, low, high, word) = held_out["speedup"] < 1, in_words(held_out, tuned["cost"])
    return [
        f"the best setting was {word} in the check."
        if is_loss
        else "the best setting shows no clear gain.",
        f"On {_models(held_out)}, it was {factor} times {word} "
        f"({100 * tuned['confidence']:g}% interval: {low} to {high}).",
        *more,
    ]


def in_words(found: Speedup, cost: str) -> tuple[str, str, str, str]:
    """A speed-up, its interval's ends, and a word such as `slower`. A loss is turned over, so that
    it never reads like a win."""
    ends = found["speedup"], found["speedup_low"], found["speedup_high"]
    better, worse = ("faster", "slower") if cost == SECONDS else ("better", "worse")
    if ends[0] >= 1:
        return times(ends[0]), times(ends[1]), times(ends[2]), better
    return times(1 / ends[0]), times(1 / ends[2]), times(1 / ends[1]), worse


def _advice(tuned: RaceVerdict) -> str:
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
    if held_out["new_models"]:
        return count(held_out["instances"], "held-out model")
    these = "this model" if held_out["instances"] == 1 else f"these {held_out['instances']} models"
    return f"{these}, with {count(held_out['pairs'], 'fresh seed')}"


def _change(change: Worth) -> str:
    parameters = change["parameters"]
    listed = ", ".join(f"{name} = {value}" for name, value in parameters.items())
    shown = listed if len(parameters) < 3 else f"{len(parameters)} parameters"
    measured = f", worth {worth(change)}" if change["measured"] else ""
    return f"{change['change']} ({shown}){measured}"


def worth(change: Worth) -> str:
    """How many times worse the setting is without this change."""
    factor = times(change["slower_without"])
    low, high = times(change["slower_without_low"]), times(change["slower_without_high"])
    if change["at_least"] and low == high:  # every solve without it was stopped
        return f"at least {factor} times"
    return f"{factor} times ({low} to {high}{' or more' if change['at_least'] else ''})"


def _worst(tuned: RaceVerdict) -> str:
    models, worse = tuned["held_out"]["models"], "slower" if tuned["cost"] == SECONDS else "worse"
    worst = min(models, key=lambda model: model["speedup"])
    name = (
        worst["instance"] if isinstance(worst["instance"], str) else f"instance {worst['instance']}"
    )
    if losers := sum(model["speedup"] < 1 for model in models):
        return (
            f"{losers} of {len(models)} models got {worse}; "
            f"the worst is {name}, {times(1 / worst['speedup'])} times {worse}."
        )
    return f"No model got {worse}; the smallest gain is {times(worst['speedup'])} times, on {name}."


def _scope(tuned: RaceVerdict) -> str:
    held_out = tuned["held_out"]
    models = held_out["instances"]
    if not held_out["new_models"]:
        these = "this model" if models + held_out["unchecked"] == 1 else "these models"
        return f"This holds for {these} only. A verdict on new ones needs 5 to hold out, of 10."
    low, high = held_out["variables"]
    size = f"{low:,}" if low == high else f"{low:,} to {high:,}"
    scope = f"This holds only for models of about this size ({size} variables)."
    if (missed := 0.8**models) < 0.05:
        return scope
    return (
        f"{scope} So few cannot show a rare slowdown: one on a fifth of such models would be "
        f"missed {missed:.0%} of the time."
    )


_STAGES = {"probe": "timing the baseline", "explore": "searching", "check": "checking the best"}
_START_UP = 10
"""The seconds that a run spends outside its solves, roughly."""


def announce(plan: RacePlan) -> list[str]:
    race, history = plan.race, History(plan.journal().news())
    models = count(len(plan.identities), "model")
    if plan.is_current() or (race.budget and max(history.finalists, default=0) > race.budget):
        return [f"{models}. The race is over. A larger budget would go on from there."]
    if race.held_out:
        lines = [f"{models}. {len(race.held_out)} are held out to check the result."]
    else:
        lines = [f"{models}, too few to hold some out. The result is checked with fresh seeds."]
    if not history.trials and len(plan.starts) > 1:
        first = " The earlier winner is tried first." if race.earlier_winner else ""
        why = "; ".join(plan.changes()) or "the models are not the same as before"
        lines.append(f"This is a new race, because {why}.{first}")
    if not history.trials and race.failed_elsewhere:
        lines.append("Earlier checks confirmed nothing on these models, so this one is stricter.")
    if not race.budget:
        return [*lines, "The first solves will decide the budget."]
    cores, left = min(race.workers, plan.cores), max(race.budget - history.spent, 0)
    earlier = f", of which {duration(history.spent)} are spent" if history.spent else ""
    return [
        *lines,
        f"Racing for up to {duration(race.budget)} of CPU time{earlier}: "
        f"about {duration(round(1.05 * left / cores + _START_UP))} on {count(cores, 'core')}.",
    ]


class RaceWatcher:
    def __init__(self, plans: list[RacePlan]) -> None:
        self._races = [(plan, plan.race, plan.journal(), History()) for plan in plans]

    def status(self, elapsed: float) -> Status:
        spent = budget = wall = 0.0
        notices, doing, latest = [], _STAGES["probe"], 0.0
        for plan, race, journal, history in self._races:
            for event in journal.news():
                history.add(event)
            terms = BudgetEstimate(race, history)
            spent, budget = spent + history.spent, budget + terms.budget
            workers = terms.workers if terms.probes else race.workers
            wall += max(terms.budget - history.spent, 0) / min(workers, plan.cores)
            stage = max((claim.stage for claim in history.claims.values()), default="")
            stage = stage or (history.trials[-1].stage if history.trials else "probe")
            if stage != "probe":
                notices += [f"{plan.experiment.name}: {line}" for line in _notices(plan, terms)]
            if history.trials and (started := history.trials[-1].started) > latest:
                doing, latest = f"{_STAGES.get(stage, 'searching')}{_best(terms, history)}", started
        if doing == _STAGES["probe"] and not all(race.budget for _, race, *_ in self._races):
            return Status(0, f"{duration(round(spent))} spent, {doing}")
        left = f"at most {duration(round(wall + _START_UP / 2))} left"
        text = f"{duration(round(spent))} of {duration(budget)} spent, {doing}, {left}"
        return Status(min(spent / budget, 1), text, notices)


def _best(terms: BudgetEstimate, history: History) -> str:
    if not (history.leaders and (leader := history.leaders[-1]).setting):
        return ""
    return f" (so far {times(leader.speedup)} times {'faster' if terms.by_seconds else 'better'})"


def _notices(plan: RacePlan, terms: BudgetEstimate) -> list[str]:
    race = plan.race
    lines = [unfinished(race.time_limit or 0)] if terms.costs.measure == INTEGRAL else []
    if not race.budget:
        solve = duration(sum(terms.seconds) / len(terms.seconds))
        lines.append(f"A solve takes about {solve}, so the budget is {duration(terms.budget)}.")
    if terms.workers < min(race.workers, plan.cores) and terms.budget_ratio(terms.seconds) >= 1:
        lines.append(
            f"The budget buys few solves, so the race uses only {count(terms.workers, 'core')}. "
            "That takes longer, but each solve learns from the ones before it."
        )
    return lines
