"""The families of instances, and what they hand to the solver."""

from branchtune._models.family import Family, Knapsacks, Name, Problem, Program, Record, Row
from branchtune._models.files import Files
from branchtune._models.paper import Chvatal, Jeroslow, ReverseChvatal
from branchtune._models.reading import ModelText
from branchtune._models.textbook import (
    Auction,
    FacilityLocation,
    IndependentSet,
    LotSizing,
    SetCover,
)

FAMILIES: dict[str, type[Family]] = {
    "chvatal": Chvatal,
    "reverse_chvatal": ReverseChvatal,
    "jeroslow": Jeroslow,
    "set_cover": SetCover,
    "auction": Auction,
    "facility_location": FacilityLocation,
    "independent_set": IndependentSet,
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
