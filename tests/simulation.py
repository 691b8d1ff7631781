"""Races on made-up costs."""

import math
import random
import threading

from branchtune._race.judge import judge_race
from branchtune._race.search import STAGES
from branchtune._race.search.history import History
from branchtune._race.search.race import Race, workers_in
from branchtune._race.search.space import Change, Space
from branchtune._race.search.stages import run_stage
from branchtune._race.search.worker import RaceWorker
from branchtune._rules.outcome import Outcome


def knobs(count, **keys):
    return Space(Change(f"k{n}", "on", {f"k{n}": 1}, **keys) for n in range(count))


def savings(**logs):
    """Each of these knobs adds to the logarithm of the time, and any other costs a little."""
    return lambda setting, _: sum(logs.get(name.partition(":")[0], 0.03) for name in setting)


def quiet(effect, **keys):
    return Simulation(effect, **{"between_seeds": 0.1, "between_models": 0.3, **keys})


def winner(found):
    return tuple(change["change"] for change in found["changes"])


class Simulation:
    """A solve takes exp(the model's hardness + `effect(setting, model)` + noise) seconds."""

    def __init__(self, effect, seed=0, between_seeds=0.5, between_models=1.0, answer=None):
        self.effect, self.seed, self.answer = effect, seed, answer or (lambda *_: {})
        self.spreads = between_seeds, between_models
        self.events, self.requests, self.claims = [], [], {}
        self.name, self.clock, self.kill_after = "here", 0.0, math.inf

    def now(self):
        return self.clock

    def pause(self, seconds):
        self.clock += 10 * seconds

    def solve(self, request):
        if len(self.requests) >= self.kill_after:
            raise KeyboardInterrupt
        self.requests.append(request)
        setting, model, seed, cap, *_ = request
        noise = random.Random(f"{setting} {model} {seed}").gauss(0, self.spreads[0])
        hardness = random.Random(f"{self.seed} {model}").gauss(0, self.spreads[1])
        seconds = math.exp(hardness + noise + self.effect(setting, model))
        self.clock += min(seconds, cap) / 100
        if seconds > cap:
            return Outcome("capped", cap, cap)
        found = {"objective": 7.0, "bound": 7.0, "verified": True, **self.answer(setting, model)}
        return Outcome("optimal", seconds, seconds)._replace(**found)

    def run(self, race):
        """Returns the keys of tuned.json. Workers run one at a time. Each chooses its next solve
        before it reads what the others chose at the same moment."""
        for stage in STAGES:
            self.claims = {}  # as those of a run end with its processes
            views = [View(self) for _ in range(workers_in(stage, race.workers))]
            workers = [RaceWorker(race, stage, number, view) for number, view in enumerate(views)]
            if len(workers) == 1:
                run_stage(workers[0])
            else:
                _one_at_a_time(workers)
        self.history = History(self.events)
        return judge_race(race, self.history)

    def checks(self):
        return [trial for trial in self.history.trials if trial.stage == "check"]


class View:
    """One worker's machine."""

    def __init__(self, world):
        self.name, self.now, self.solve = world.name, world.now, world.solve
        self.pause, self.board, self._claims = world.pause, self, world.claims
        self._events, self._read, self._own = world.events, 0, set()

    def post(self, claim):
        self._claims[self] = claim

    def read(self):
        return [claim for view, claim in self._claims.items() if claim and view is not self]

    def record(self, event):
        self._own.add(len(self._events))
        self._events.append(event)

    def new_events(self):
        start, self._read = self._read, len(self._events)
        return [self._events[n] for n in range(start, self._read) if n not in self._own]


def _one_at_a_time(workers):
    baton, queue, failures = threading.Condition(), list(workers), []

    def run(worker):
        def after_the_others(action):
            def act(argument):
                queue.append(queue.pop(0))
                baton.notify_all()
                baton.wait_for(lambda: queue[0] is worker)
                return action(argument)

            return act

        machine = worker.machine
        machine.solve, machine.pause = map(after_the_others, (machine.solve, machine.pause))
        post, post_later = machine.post, after_the_others(machine.post)
        machine.post = lambda claim: post_later(claim) if claim else post(None)
        with baton:
            baton.wait_for(lambda: queue[0] is worker)
            try:
                run_stage(worker)
            except BaseException as error:
                failures.append(error)
            queue.pop(0)
            baton.notify_all()

    threads = [threading.Thread(target=run, args=(w,)) for w in workers]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    if failures:
        raise failures[0]


def race(space, models, budget, **keys):
    names = list(range(models))
    held_out = names[1::2] if models >= 10 else []
    return Race(space, [name for name in names if name not in held_out], held_out, budget, **keys)
