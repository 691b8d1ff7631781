"""What a race is about to do, and how far it is."""

from branchtune._common.numbers import count, duration
from branchtune._experiment.kind import Status
from branchtune._race.plan import RacePlan
from branchtune._race.search import INTEGRAL, History
from branchtune._race.search.rules import Terms
from branchtune._race.wording import unfinished

_STAGES = {"probe": "timing the baseline", "explore": "searching", "check": "checking the winner"}


def announce(plan: RacePlan) -> list[str]:
    return f"{count(len(plan.identities), 'model')}. {_work(plan)}".split("\n  ")


def _work(plan: RacePlan) -> str:
    race, spent = plan.race, History(plan.journal().news()).spent
    if plan.is_current():
        return "The race is over. A larger budget would go on from there."
    split = "The check will use fresh seeds and permutations."
    if race.held_out:
        split = f"{len(race.held_out)} are held out for the check."
    cores, left = min(race.workers, plan.cores), max(race.budget - spent, 0)
    earlier = f", of which {duration(spent)} are spent" * (spent > 0)
    return (
        f"{split}\n  Racing for up to {duration(race.budget)} of CPU time{earlier}: "
        f"about {duration(round(1.05 * left / cores + 10))} on {count(cores, 'core')}."
    )


class RaceWatcher:
    def __init__(self, plans: list[RacePlan]) -> None:
        self._races = [(plan, plan.journal(), History()) for plan in plans]
        self._notices: dict[RacePlan, str] = {}

    def status(self, elapsed: float) -> Status:
        for plan, journal, history in self._races:
            for event in journal.news():
                history.add(event)
            terms, limit = Terms(plan.race, history), plan.race.time_limit
            if limit and len(history.trials) > len(terms.probes) and terms.measure == INTEGRAL:
                self._notices[plan] = f"{plan.experiment.name}: {unfinished(limit)}"
        spent = sum(history.spent for *_, history in self._races)
        budget = sum(plan.race.budget for plan, *_ in self._races)
        trials = [trial for *_, history in self._races for trial in history.trials[-50:]]
        stage = max(trials, key=lambda trial: trial.started).stage if trials else "probe"
        doing = _STAGES.get(stage, "timing the finalists")
        text = f"{duration(round(spent))} of {duration(budget)} spent, {doing}"
        return Status(min(spent / budget, 1), text, list(self._notices.values()))
