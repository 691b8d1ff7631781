"""Workers' claims as files. They need no locks, which a cluster's file system may lack."""

import json
import os
import socket
import time
from contextlib import suppress
from pathlib import Path

import psutil

from branchtune._common.claims import PATIENCE_FACTOR, Claim, Claims

FOLDER = ".claimed"
GRACE_SECONDS = 60


class FileBoard:
    """Keeps each worker's claim in a file of the experiment's folder."""

    def __init__(self, experiment_folder: Path, worker: int) -> None:
        self._folder = experiment_folder / FOLDER
        self._path = self._folder / f"{worker}.json"
        self.now, self.pause = time.time, time.sleep

    def post(self, claim: Claim | None) -> None:
        """Writes which piece of work this worker is doing to its file, or deletes that for None."""
        with suppress(OSError):  # storing the work will say what is wrong
            if claim is None:
                self._path.unlink(missing_ok=True)
                return
            self._folder.mkdir(parents=True, exist_ok=True)
            draft = self._path.with_suffix(".draft")
            draft.write_text(json.dumps([claim, socket.gethostname(), os.getpid(), time.time()]))
            draft.replace(self._path)

    def read(self) -> list[Claim]:
        """The claims of the other live workers, each of which names the work that it is doing."""
        claims = []
        for path in sorted(set(self._folder.glob("*.json")) - {self._path}):
            with suppress(OSError, ValueError):  # it has just been released
                fields, host, process, posted = json.loads(path.read_bytes())
                claim = Claim(*fields)
                if _is_alive(claim, host, process, posted):
                    claims.append(claim)
        return claims


def _is_alive(claim: Claim, host: str, process: int, posted: float) -> bool:
    """Whether a claim's process still runs, or on another host, may still run."""
    if host != socket.gethostname():
        return time.time() < posted + PATIENCE_FACTOR * claim.seconds + GRACE_SECONDS
    try:
        return bool(psutil.Process(process).status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def claims_in(experiment_folder: Path, worker: int) -> Claims:
    """The object through which a worker reserves work and sees what the other workers are doing,
    using files in the experiment's folder."""
    return Claims(FileBoard(experiment_folder, worker), worker)
