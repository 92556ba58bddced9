"""Optical flow from scikit-image and OpenCV, as velocities."""

import cv2
import numpy as np
from scipy import ndimage
from skimage.registration import optical_flow_ilk, optical_flow_tvl1


def images(before: np.ndarray, after: np.ndarray) -> list[np.ndarray]:
    """Both maps scaled to 0..1, with missing cells filled from their nearest neighbours."""
    low, high = np.nanmin([before, after]), np.nanmax([before, after])
    found = []
    for field in (before, after):
        nearest = ndimage.distance_transform_edt(
            np.isnan(field), return_distances=False, return_indices=True
        )
        found.append(((field[tuple(nearest)] - low) / (high - low)).astype("float32"))
    return found


def farneback(first: np.ndarray, second: np.ndarray, window: int = 15) -> np.ndarray:
    flow = cv2.calcOpticalFlowFarneback(
        255 * first, 255 * second, None, 0.5, 4, window, 5, 5, 1.1, 0
    )
    return np.array([flow[..., 1], flow[..., 0]])


def dis(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    pair = (np.round(255 * image).astype("uint8") for image in (first, second))
    flow = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM).calc(*pair, None)
    return np.array([flow[..., 1], flow[..., 0]])


# Each gives (rows, columns) moved. Several settings are listed so that the best can be taken.
SCIKIT_IMAGE = [
    *(lambda a, b, k=k: optical_flow_tvl1(a, b, attachment=k) for k in (15, 100, 1000)),
    *(lambda a, b, r=r: optical_flow_ilk(a, b, radius=r) for r in (7, 15)),
]
OPENCV = [dis, *(lambda a, b, w=w: farneback(a, b, w) for w in (9, 15, 31))]
