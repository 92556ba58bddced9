"""Formats that have a signature of their own. Each reader gives CF variables, or None if the file
is not its kind. A new format is one file here, and one name in a list below.
"""

from . import carthe, coops, dolfyn, lluv, ndbc, spotter

TEXT_READERS = [lluv.read, ndbc.read, coops.read, spotter.read, carthe.read]
DATASET_READERS = [dolfyn.read]
