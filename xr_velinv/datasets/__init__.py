"""Sample data, and generators of the paper's examples. Nothing is downloaded."""

from ._paper import mallier_maslowe, navier_stokes
from ._samples import BAY_SECTION, GYRE_SECTION, bay, gyre, jet, jet_altimetry, jet_tracks, jet_wind

__all__ = [
    "BAY_SECTION",
    "GYRE_SECTION",
    "bay",
    "gyre",
    "jet",
    "jet_altimetry",
    "jet_tracks",
    "jet_wind",
    "mallier_maslowe",
    "navier_stokes",
]
