import numpy as np
import pytest

from tests.emt.stored_traces import DESIGNS, EVENTS, FILE, traced


@pytest.mark.parametrize("event", EVENTS)
@pytest.mark.parametrize("design", DESIGNS)
def test_a_stored_design_keeps_its_trace(design, event):
    with np.load(FILE) as stored:
        expected = stored[f"{design} {event}".replace("/", " ")]
    assert np.ptp(expected[1:], axis=1).max() > 0.01
    np.testing.assert_allclose(traced(design, event), expected, rtol=0, atol=1e-9)
