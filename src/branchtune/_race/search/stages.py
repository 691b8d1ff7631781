"""Runs one worker's part in a stage."""

from branchtune._race.search.check import check
from branchtune._race.search.explore import explore
from branchtune._race.search.probe import probe
from branchtune._race.search.worker import Worker


def run_stage(worker: Worker) -> None:
    worker.listen()
    worker.release()  # what it was solving when an earlier run was killed
    {"probe": probe, "explore": explore, "check": check}[worker.stage](worker)
    worker.release()
