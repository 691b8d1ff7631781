"""The frame around every job's script."""

import faulthandler
import gc
import io
import json
import os
import signal
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from branchtune._common.errors import BranchtuneError
from branchtune._common.processes import cpu_seconds, end_with
from branchtune._experiment.plan import FAILED, Plan, Resolved
from branchtune._scip.run import scip_version

P = TypeVar("P", bound=Plan)
SPENT = "CPU seconds of this job, with its start-up: "


class _Log(io.TextIOBase):
    """A log that cannot be written must not hide why the job fails."""

    def write(self, text: str) -> int:
        with suppress(OSError):
            os.write(1, text.encode(errors="backslashreplace"))
        return len(text)


@contextmanager
def job(snakemake: Any) -> Iterator[None]:
    """Sends all output to the job's log, and the cause of a failure to the terminal too."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # at once, even while SCIP has control
    end_with(os.getppid())
    gc.freeze()  # the collector need not walk through the imported modules during solves
    terminal = os.fdopen(os.dup(2), "w", errors="backslashreplace")
    with suppress(OSError), Path(snakemake.log[0]).open("w") as log:
        for stream in (1, 2):
            os.dup2(log.fileno(), stream)
    faulthandler.enable(2)
    sys.stdout = sys.stderr = _Log()
    try:
        yield
    except Exception as error:
        traceback.print_exc()
        cause = str(error) if isinstance(error, BranchtuneError) else repr(error)
        for output in (sys.stdout, terminal):
            print(f"{FAILED}{cause}", file=output, flush=True)
        sys.exit(1)
    print(f"{SPENT}{cpu_seconds():.2f}")
    os._exit(0)  # everything is on disk, and taking the libraries apart again takes a while


def paths(files: Any) -> dict[str, Path]:
    """A rule's named inputs or outputs."""
    return {name: Path(path) for name, path in files.items()}


def read_plan(kind: type[P], keys: dict[str, Any], instances: str, survey: str) -> P:
    """The plan of an experiment that `generate` has resolved, so that no job checks it again."""
    from branchtune._experiment.tables import read_rows  # only these jobs need Parquet

    resolved = Resolved(**json.loads(Path(survey).read_bytes()))
    require_solver(resolved.solver)
    plan = kind(kind.keys.model_validate(keys), Path(instances).parents[1], resolved)
    plan.records = {row["instance"]: row for row in read_rows(Path(instances))}
    return plan


def plan_of(kind: type[P], snakemake: Any) -> P:
    given = snakemake.input
    return read_plan(kind, snakemake.params.experiment, given.instances, given.survey)


def require_solver(planned: str) -> None:
    if planned != scip_version():
        raise BranchtuneError(
            f"the run was planned with {planned}, but this job's environment has "
            f"{scip_version()}; start Snakemake from environment.yaml, or leave out --sdm conda"
        )
