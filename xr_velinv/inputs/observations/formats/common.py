"""What the readers of text formats share."""

import numpy as np
import pandas as pd

from ....numerics.geometry import Array

TOWARDS = {"standard_name": "sea_water_velocity_to_direction", "units": "degree"}


def numbers(rows: list[list[str]], width: int) -> Array:
    """Rows of words as (row, column) floats. A word that is missing or not a number is NaN."""
    frame = pd.DataFrame([(row + [""] * width)[:width] for row in rows], columns=range(width))
    text = frame.astype(str).replace({",": ".", "\u2212": "-"}, regex=True)
    return np.array(text.apply(pd.to_numeric, errors="coerce"), float).reshape(len(rows), width)
