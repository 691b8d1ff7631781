"""What races offer the study."""

from branchtune._experiment.kind import Kind
from branchtune._race.config import RaceExperiment
from branchtune._race.plan import RacePlan
from branchtune._race.progress import RaceWatcher, announce
from branchtune._race.wording import conclude

RACE = Kind(RaceExperiment, RacePlan, announce, RaceWatcher, conclude)
