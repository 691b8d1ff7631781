"""Decides what to solve next. It knows nothing of SCIP or of files.

A race has three stages. `probe` times the baseline, `explore` searches for a better setting on the
training models, and `check` measures the best one on held-out models. Workers share a history, and
each decision is a function of it. So a race can stop anywhere and go on, with other workers or a
larger budget.
"""

STAGES = ("probe", "explore", "check")
