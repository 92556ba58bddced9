"""The accuracy targets, on the shared files."""

import cases
import pytest

# By name, so that cases which share an inversion follow one another, and fall to one worker.
CASES = sorted(cases.CHARACTERISTICS + cases.VARIATIONAL + cases.OCEAN, key=lambda c: c.name)


@pytest.mark.parametrize("case", CASES, ids=lambda c: c.name)
@pytest.mark.slow
def test_target(data, case):
    assert case.least <= cases.measured(case) <= case.target
