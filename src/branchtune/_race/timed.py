"""One timed solve, in a process of its own: a cap ends it on the spot, and a crash ends only it."""

import json
import os
import signal
import time
import traceback
from collections.abc import Mapping
from typing import NamedTuple, NoReturn

from pyscipopt import Model

from branchtune._models import Problem
from branchtune._race.profile import profile_of
from branchtune._race.search import Result
from branchtune._scip.model import build
from branchtune._scip.parameters import Value
from branchtune._scip.run import is_verified, lp_iterations, optimize, reseed, status_of


class Order(NamedTuple):
    parameters: Mapping[str, Value]
    seed: int
    permute: bool
    cap: float
    profile: bool = False


def solve_timed(problem: Problem, order: Order) -> Result:
    source, sink = os.pipe()
    if (child := os.fork()) == 0:
        _solve_and_exit(problem, order, sink)
    os.close(sink)
    with os.fdopen(source, "rb") as pipe:
        said = pipe.read()
    _, status, usage = os.wait4(child, 0)
    spent, code = usage.ru_utime + usage.ru_stime, os.waitstatus_to_exitcode(status)
    if code == 0:
        return Result(**json.loads(said), cpu_seconds=spent)
    if code == -signal.SIGPROF:
        return Result("capped", order.cap, max(spent, order.cap))
    if -code in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        raise KeyboardInterrupt  # someone is stopping the run, which is no fault of the setting
    if code == -signal.SIGKILL:
        time.sleep(1)  # if that was meant for the whole job, it arrives here before any blame
    return Result("crashed", spent, spent)


def _solve_and_exit(problem: Problem, order: Order, sink: int) -> NoReturn:
    try:
        signal.signal(signal.SIGPROF, signal.SIG_DFL)
        with build(problem) as (model, _):
            model.setParams({**order.parameters, "misc/catchctrlc": False})
            reseed(model, order.seed, order.permute)
            start = time.process_time()
            signal.setitimer(signal.ITIMER_PROF, max(order.cap, 1e-3))
            optimize(model)
            signal.setitimer(signal.ITIMER_PROF, 0)
            seconds = time.process_time() - start
            profile = profile_of(model) if order.profile else None
            with os.fdopen(sink, "w") as pipe:
                json.dump({"seconds": seconds, "profile": profile, **_findings(model)}, pipe)
            os._exit(0)  # without freeing the model
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(1)


def _findings(model: Model) -> dict[str, object]:
    status = status_of(model)
    bounded = status not in ("unbounded", "inforunbd")
    solved = bounded and model.getNSols() > 0
    return {
        "status": status,
        "nodes": model.getNTotalNodes(),
        "lp_iterations": lp_iterations(model),
        "objective": model.getPrimalbound() if solved else None,
        "bound": model.getDualbound() if bounded else None,
        "sense": 1 if model.getObjectiveSense() == "minimize" else -1,
        "gap": gap if solved and not model.isInfinity(gap := model.getGap()) else None,
        "integral": model.getPrimalDualIntegral(),
        "verified": solved and is_verified(model),
    }
