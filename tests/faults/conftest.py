from unittest import mock

import pytest

from synth.workflow import pipeline


@pytest.fixture(autouse=True)
def _without_remedies():
    """These tests are about the verdict, and a remedy takes several more designs."""
    with mock.patch.object(pipeline, "find_remedy", return_value=None):
        yield
