"""The accuracy targets, on the shared files."""

import cases
import pytest


@pytest.mark.parametrize(
    "case", cases.CHARACTERISTICS + cases.VARIATIONAL + cases.OCEAN, ids=lambda c: c.name
)
def test_target(data, case):
    assert case.least <= cases.measured(case) <= case.target
