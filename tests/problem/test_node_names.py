"""A node's name that differs from another only in its letter case is pointed out."""

import pytest

from synth.problem.topology import check_topology


@pytest.mark.parametrize(
    ("unit", "ends", "shunts", "fix"),
    [
        ("wind", [("wind", "PCC")], [], 'letter case.*write "pcc" for "PCC"'),
        ("Pcc", [], [], 'write "pcc" for "Pcc"'),
        ("wind", [("Wind", "pcc")], [], 'write "wind" for "Wind"'),
        ("wind", [("wind", "hub"), ("HUB", "pcc")], [], 'write "hub" for "HUB"'),
        ("pcc", [], ["PCC"], 'shunt 1.*write "pcc" for "PCC"'),
        ("pcc", [("spare", "PCC")], [], 'branch 1.*write "pcc" for "PCC"'),
        ("wind", [("hub", "pcc"), ("Hub", "pcc")], [], r"add a \[\[branch\]\]"),
    ],
)
def test_the_message_names_the_letter_case_if_that_is_the_fault(unit, ends, shunts, fix):
    with pytest.raises(ValueError, match=fix):
        check_topology({"wind": unit}, [(*pair, 0.1j, 0.0) for pair in ends], shunts)
