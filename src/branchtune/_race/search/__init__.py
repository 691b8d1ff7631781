"""Finds the fastest setting within a budget. It knows nothing of SCIP or of files.

Workers share a history of timed solves, and every decision is a function of that history. So a
race can stop anywhere and go on, with other workers or a larger budget. docs/race.md has the
method.
"""

from branchtune._race.search.history import Duel, History, Result, Trial
from branchtune._race.search.rules import INTEGRAL, MIN_PAIRS, STAGES, Race
from branchtune._race.search.space import Change, Changes, Profile, Space
from branchtune._race.search.stages import run_stage
from branchtune._race.search.worker import Machine, Worker

__all__ = [
    "INTEGRAL",
    "MIN_PAIRS",
    "STAGES",
    "Change",
    "Changes",
    "Duel",
    "History",
    "Machine",
    "Profile",
    "Race",
    "Result",
    "Space",
    "Trial",
    "Worker",
    "run_stage",
]
