"""Sample data, and generators of the paper's examples. Nothing is downloaded."""

from ._paper import mallier_maslowe, navier_stokes
from ._samples import BAY_SECTION, GYRE_SECTION, bay, gyre

__all__ = ["BAY_SECTION", "GYRE_SECTION", "bay", "gyre", "mallier_maslowe", "navier_stokes"]
