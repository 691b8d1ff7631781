"""What the terminal says of a race: before it, while it runs, and after it."""

from branchtune._common.numbers import count, duration, times
from branchtune._compare.goals import INTEGRAL
from branchtune._compare.plan import job_count
from branchtune._experiment.changes import changes
from branchtune._experiment.folder import where_the_answer_is
from branchtune._experiment.kind import Kind, Status
from branchtune._experiment.plan import is_current
from branchtune._race.plan import RacePlan
from branchtune._race.search.history import History
from branchtune._race.search.race import BudgetEstimate
from branchtune._race.verdict import RaceVerdict, leading
from branchtune._race.wording import race_answer, unfinished
from branchtune._store.claims import FileBoard

_STAGES = {"probe": "timing the baseline", "explore": "searching", "check": "checking the best"}
_START_UP = 10
"""The seconds that a run spends outside its solves, roughly."""


def announce(plan: RacePlan) -> list[str]:
    race, history = plan.race, History(plan.journal().news())
    models = count(len(plan.identities), "model")
    if is_current(plan) or (race.budget and max(history.finalists, default=0) > race.budget):
        return [f"{models}. The race is over. A larger budget would go on from there."]
    if race.held_out:
        lines = [f"{models}. {len(race.held_out)} are held out to check the result."]
    else:
        lines = [f"{models}, too few to hold some out. The result is checked with fresh seeds."]
    if not history.trials and len(plan.starts) > 1:
        first = " The earlier winner is tried first." if race.earlier_winner else ""
        why = "; ".join(changes(plan)) or "the models are not the same as before"
        lines.append(f"This is a new race, because {why}.{first}")
    wanted = plan.experiment.space.space(())
    if wanted.rule_in(wanted.changes) and not race.space.rule_in(race.space.changes):
        why = "bring their own branching or have no integer variable"
        lines.append(f"Our branching rules are left out, as the models or settings {why}.")
    if not history.trials and race.failed_elsewhere:
        lines.append("Earlier checks confirmed nothing on these models, so this one is stricter.")
    if not race.budget:
        return [*lines, "The first solves will decide the budget."]
    cores, left = min(race.workers, plan.cores or 1), max(race.budget - history.spent, 0)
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
            wall += max(terms.budget - history.spent, 0) / min(workers, plan.cores or 1)
            claims = FileBoard(plan.folder, worker=-1).read()
            stage = max((claim.details[0] for claim in claims), default="")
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
    if (
        terms.workers < min(race.workers, plan.cores or 1)
        and terms.budget_ratio(terms.seconds) >= 1
    ):
        lines.append(
            f"The budget buys few solves, so the race uses only {count(terms.workers, 'core')}. "
            "That takes longer, but each solve learns from the ones before it."
        )
    return lines


def conclude(plan: RacePlan, tuned: RaceVerdict) -> list[str]:
    is_gain = leading(tuned)["verdict"] == "gain"
    return [*race_answer(tuned), where_the_answer_is(plan.folder, is_gain)]


RACE = Kind(RacePlan, job_count, announce, RaceWatcher, conclude)
