"""What sweeps offer the study."""

from branchtune._experiment.kind import Kind
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.progress import SweepWatcher
from branchtune._sweep.wording.terminal import announce, conclude

SWEEP = Kind(SweepExperiment, SweepPlan, announce, SweepWatcher, conclude)
