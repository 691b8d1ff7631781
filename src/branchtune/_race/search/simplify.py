"""Drops the leader's changes that do not pay, so that the check confirms a short setting."""

import math
from collections.abc import Collection

import numpy as np

from branchtune._race.search.outlook import Outlook
from branchtune._race.search.space import Changes, without

MAX_LOSS = math.log(1.04)
"""What all dropped changes together may be worth, by the surrogate."""
MAX_LOST_SHARE = 0.25
"""Of the leader's gain, so that a small one is not given away."""


def simplified(outlook: Outlook, faults: Collection[Changes]) -> Changes:
    """The leader, less the changes that are worth least, one at a time."""
    setting: Changes = outlook.leader
    allowed = min(MAX_LOSS, MAX_LOST_SHARE * outlook.log_gain)
    while shorter := [s for name in setting if (s := without(setting, name)) and s not in faults]:
        losses, _ = outlook.surrogate.against(outlook.leader, shorter)
        if losses.min() > allowed:
            break
        setting = shorter[int(np.argmin(losses))]
    return setting
