"""The families of instances, and what they hand to the solver."""

from branchtune._instances.family import Family, Name, Record
from branchtune._instances.files import Files
from branchtune._instances.jeroslow import Jeroslow
from branchtune._instances.knapsack import Chvatal, ReverseChvatal
from branchtune._instances.problem import Knapsacks, Problem, Program, Row
from branchtune._instances.textbook import Auction, FacilityLocation, LotSizing, SetCover
from branchtune._reading import ModelText

FAMILIES: dict[str, type[Family]] = {
    "chvatal": Chvatal,
    "reverse_chvatal": ReverseChvatal,
    "jeroslow": Jeroslow,
    "set_cover": SetCover,
    "auction": Auction,
    "facility_location": FacilityLocation,
    "lot_sizing": LotSizing,
    "files": Files,
}

__all__ = [
    "FAMILIES",
    "Chvatal",
    "Family",
    "Files",
    "Knapsacks",
    "ModelText",
    "Name",
    "Problem",
    "Program",
    "Record",
    "Row",
]
