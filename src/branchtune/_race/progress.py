"""What the terminal says of a tuning run: before it, while it runs, and after it."""

from statistics import fmean

from branchtune._common.numbers import count, duration, times
from branchtune._compare.goals import INTEGRAL
from branchtune._compare.plan import job_count
from branchtune._experiment.changes import changes
from branchtune._experiment.folder import where_the_answer_is
from branchtune._experiment.kind import Kind, Status
from branchtune._experiment.plan import is_current
from branchtune._experiment.verdict import RECOMMENDED
from branchtune._race.plan import RacePlan
from branchtune._race.search.budget import AUTO_EXTENSION, BudgetEstimate
from branchtune._race.search.history import History
from branchtune._race.verdict import RaceVerdict, leading
from branchtune._race.wording import race_answer, unfinished
from branchtune._store.claims import FileBoard

_STAGES = {"probe": "timing the baseline", "explore": "searching", "check": "checking the best"}
_START_UP = 10
"""The seconds that a run spends outside its solves, roughly."""


def announce(plan: RacePlan) -> list[str]:
    """The terminal lines that say what a tuning run is about to do, and how long that takes."""
    race, history = plan.race, History(plan.journal().new_events())
    models = count(len(plan.identities), "model")
    if is_current(plan) or (race.budget and max(history.finalists, default=0) > race.budget):
        return [f"{models}. The tuning is over. A larger budget would go on from there."]
    if race.held_out:
        lines = [f"{models}. {len(race.held_out)} are held out to check the result."]
    else:
        lines = [f"{models}, too few to hold some out. The result is checked with fresh seeds."]
    if not history.trials and len(plan.splits) > 1:
        first = " The earlier winner is tried first." if race.earlier_winner else ""
        why = "; ".join(changes(plan)) or "the models are not the same as before"
        lines.append(f"Tuning starts anew, because {why}.{first}")
    wanted = plan.experiment.space.space(())
    if wanted.rule_in(wanted.changes) and not race.space.rule_in(race.space.changes):
        why = "bring their own branching or have no integer variable"
        lines.append(f"Our branching rules are left out, as the models or settings {why}.")
    if not history.trials and race.failed_elsewhere:
        lines.append("Earlier checks confirmed nothing on these models, so this one is stricter.")
    if not race.budget:
        return [
            *lines,
            "The first solves will decide the budget. While the verdict is open, tuning goes on "
            f"for up to {AUTO_EXTENSION} times that.",
        ]
    cores, left = min(race.workers, plan.cores or 1), max(race.budget - history.spent, 0)
    earlier = f", of which {duration(history.spent)} are spent" if history.spent else ""
    return [
        *lines,
        f"Tuning for up to {duration(race.budget)} of CPU time{earlier}: "
        f"about {duration(round(1.05 * left / cores + _START_UP))} on {count(cores, 'core')}.",
    ]


class RaceWatcher:
    """Follows some tuning runs through their journals."""

    def __init__(self, plans: list[RacePlan]) -> None:
        self._races = [(plan, plan.journal(), History()) for plan in plans]

    def status(self, elapsed: float) -> Status:
        """The progress line: the budget spent, the time left, and the current stage of tuning."""
        spent = total = wall = latest = 0.0
        notices, doing = [], _STAGES["probe"]
        for plan, journal, history in self._races:
            for event in journal.new_events():
                history.add(event)
            budget = BudgetEstimate(plan.race, history)
            stage = _stage(plan, history)
            seconds = budget.extended if history.spent > budget.total else budget.total
            spent += history.spent
            total += seconds
            workers = budget.workers if budget.probes else plan.race.workers
            wall += max(budget.extended - history.spent, 0) / min(workers, plan.cores or 1)
            if stage != "probe":
                notices += [f"{plan.experiment.name}: {line}" for line in _notices(plan, budget)]
            if history.trials and history.trials[-1].started > latest:
                latest = history.trials[-1].started
                doing = _STAGES.get(stage, "searching") + _best_so_far(budget, history)
        if doing == _STAGES["probe"] and not all(plan.race.budget for plan, *_ in self._races):
            return Status(0, f"{duration(round(spent))} spent, {doing}")
        left = f"at most {duration(round(wall + _START_UP / 2))} left"
        text = f"{duration(round(spent))} of {duration(total)} spent, {doing}, {left}"
        return Status(min(spent / total, 1), text, notices)


def _stage(plan: RacePlan, history: History) -> str:
    """The stage of tuning that the workers are in now, or else that of the last solve."""
    claims = FileBoard(plan.folder, worker=-1).read()
    if claims:
        return str(max(claim.details[0] for claim in claims))
    return history.trials[-1].stage if history.trials else "probe"


def _best_so_far(budget: BudgetEstimate, history: History) -> str:
    """A text such as ` (so far 1.5 times faster)`, or an empty one while the baseline is best."""
    if not (history.leaders and (leader := history.leaders[-1]).setting):
        return ""
    return f" (so far {times(leader.speedup)} times {'faster' if budget.by_seconds else 'better'})"


def _notices(plan: RacePlan, budget: BudgetEstimate) -> list[str]:
    """Messages on what follows from the baseline's first solves: the cost that is tuned, the
    automatic budget and the number of cores used."""
    race = plan.race
    lines = [unfinished(race.time_limit or 0)] if budget.costs.measure == INTEGRAL else []
    if not race.budget:
        lines.append(
            f"A solve takes about {duration(fmean(budget.probe_seconds))}, so the budget is "
            f"{duration(budget.total)}, or up to {duration(budget.extended)} to settle the verdict."
        )
    has_idle_cores = budget.workers < min(race.workers, plan.cores or 1)
    if has_idle_cores and budget.times_the_least(budget.probe_seconds) >= 1:
        lines.append(
            f"The budget buys few solves, so tuning uses only {count(budget.workers, 'core')}. "
            "That takes longer, but each solve learns from the ones before it."
        )
    return lines


def conclude(plan: RacePlan, tuned: RaceVerdict) -> list[str]:
    """The terminal lines after a tuning run: its result, and the files that hold it."""
    is_recommended = leading(tuned)["verdict"] in RECOMMENDED
    return [*race_answer(tuned), where_the_answer_is(plan.folder, is_recommended)]


RACE = Kind(RacePlan, job_count, announce, RaceWatcher, conclude)
