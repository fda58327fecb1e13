"""The one-line diagram and the derived values."""

import html
import re

import pytest

from studies.fleets import random_plant
from synth.design.model import Design
from synth.plant.model import Plant
from synth.report import report_html
from synth.report.diagram import MOST_PARTS, one_line_diagram
from synth.workflow.outcome import Outcome


def test_the_report_draws_the_plant_and_lists_what_was_derived(designed):
    name, document = "<script>33 kV & co", designed("battery").to_document()
    for branch in document["problem"]["branch"]:
        branch |= {end: name for end in ("from", "to") if branch[end] == "33 kV"}
    design = Design.from_document(document)
    page = report_html(Outcome(design.problem, design))
    section = re.search(r'(?s)<section id="plant">.*?</section>', page)[0]
    labels = [html.unescape(text) for text in re.findall(r"<text[^>]*>(.*?)</text>", section)]
    assert {name, "pcc", "32 × 3.75 MVA, 5 kHz", "14 × 4.3 MVA, 4 kHz"} <= set(labels)
    assert "<script>" not in section and 'id="envelope"' not in page
    assert "MWh" in section and "MJ" not in section and "(pu" not in section
    assert ">0.09998<" in page  # 12 % on 180 MVA, at 150 MVA


@pytest.mark.parametrize(("count", "layout"), [(5, "mesh"), (9, "strings"), (200, "star")])
def test_no_two_parts_share_a_place_and_none_is_lost_unsaid(count, layout):
    plant = Plant.of(random_plant(0, count, layout))
    diagram = one_line_diagram(plant)
    units = [spur for spur in diagram.spurs if spur.kind == "unit"]
    assert len({spur.y for spur in units}) == len(units) == min(count, MOST_PARTS)
    assert len(units) + diagram.left_out == count
    assert len(diagram.spurs) - len(units) + len(diagram.ties) == len(plant.cables)
