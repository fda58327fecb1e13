"""What the pages say, read back from their text."""

import base64
import json
import re
import tomllib
from dataclasses import replace
from html import unescape

import numpy as np
import pytest

import synth
from synth.certificate.check.model import Certificate, Claim
from synth.confirmation import confirm
from synth.linear.system import System
from synth.report import notebook_html, report_html
from synth.report.tables import against
from synth.synthesis import synthesise
from synth.workflow.outcome import Outcome


def words(html):
    """What a reader sees."""
    visible = re.sub(r"<(script|style).*?</\1>|<[^>]*>", " ", html, flags=re.DOTALL)
    return " ".join(unescape(visible).split())


def plotted(html, chart, panel):
    """The y values of each series of one panel, by name."""
    pattern = rf"<h3>{chart}</h3>.*?<h4>{panel} .*?application/json\">(.*?)</script>"
    traces = json.loads(re.search(pattern, html, re.DOTALL)[1])["data"]
    return {t["name"]: np.frombuffer(base64.b64decode(t["y"]["bdata"]), "<f4") for t in traces}


def page_of(document):
    return report_html(synth.run(synth.load_problem(document))._outcome)


@pytest.fixture(scope="module")
def confirmed(ran):
    return report_html(ran("mixed-fleet")._outcome)


def test_it_has_every_check_claim_and_version_of_the_stored_files(confirmed, run_folder):
    text, folder = words(confirmed), run_folder("mixed-fleet")
    result, certificate = (
        json.loads((folder / f"{name}.json").read_bytes()) for name in ("result", "certificate")
    )
    assert confirmed.count('<tr class="passed">') == len(result["checks"])
    for claim in certificate["claims"]:
        assert f"{claim['name']} proved {claim['statement']}" in text
        assert all(assumption in text for assumption in claim["assumptions"])
    assert all(f"{name} {version}" in text for name, version in result["versions"].items())
    gain = result["comparison"]["low_pass"] / result["utilisation"]
    assert f"a step {gain:.3g} times as large" in text
    assert certificate["design_digest"] in text and "synth verify" in text


def test_the_operator_s_part_comes_first_and_no_number_has_a_large_exponent(confirmed):
    order = re.findall(r'<section id="([\w-]+)"', confirmed)
    assert order[:5] == ["verdict", "plant", "frequency", "ride-through", "suites"]
    first = confirmed.partition('class="part"')[0]
    assert '"type": "log"' not in first and '"type": "log"' in confirmed
    assert not re.search(r"\de\+\d", words(confirmed)) and " MJ" not in words(first)


def test_the_problem_in_it_is_the_one_that_was_run(oddly_named):
    stated = re.search(r'id="problem-file">(.*?)</pre>', report_html(oddly_named), re.DOTALL)[1]
    assert synth.load_problem(tomllib.loads(unescape(stated))) == oddly_named.problem


def test_plotted_peaks_are_those_of_the_trace(confirmed, ran):
    result = ran("mixed-fleet")
    trace = result.trace("island").loc[0.101:]
    for number, name in enumerate(result.units.index, start=1):
        drawn = plotted(confirmed, "Limits: island", "Dc link")[name]
        assert len(drawn) < len(trace) / 5
        assert drawn.min() == np.float32(trace[f"unit{number}_vdc_pu"].min())


def test_the_bode_plot_is_that_of_the_factor(confirmed, ran):
    gain_db = plotted(confirmed, "Participation factors", "Gain of m")["flywheel"]
    response = ran("mixed-fleet").factor("flywheel")(1j * np.geomspace(0.1, 100, 2_000))
    assert gain_db.max() == pytest.approx(20 * np.log10(abs(response).max()), abs=0.01)


def test_an_unstable_fleet_shows_its_mode_its_growth_and_its_remedy(ran):
    result = ran("paper-case-2-no-feeders")
    html = report_html(result._outcome)
    text = words(html)
    assert "Confirmed" not in text and "stability not proved" in text
    assert result.remedy in text and re.search(r"island unstable 5\.\d\d \+0\.\d", text)
    assert html.count('class="bad">FAIL') == (~result.checks.passed).sum() > 0
    power = plotted(html, "Run: nine-bus, one unit nudged", "Power")["converter 2"]
    assert np.ptp(power[-200:]) > 2 * np.ptp(power[: len(power) // 3])


def test_a_refusal_has_a_reason_and_no_plot(equal_units):
    target = {"T": {"num": [1], "den": [1, 2, 1]}, "voltage_gain_pu": 5, "angle_deg": 45}
    html = page_of(equal_units() | {"target": target})
    assert "Infeasible No passive fleet can meet this target" in words(html)
    assert "<script" not in html and "synth verify" not in html


def test_rejected_factors_are_not_praised(equal_units):
    document = equal_units() | {"design": {"method": "given"}}
    for unit in document["unit"]:
        unit["participation"] = {"num": [0.1]}  # easy on every limit, as they add up to 0.3
    text = words(page_of(document))
    assert "Not confirmed" in text and "aggregation not proved" in text
    assert "times as large" not in text and "Largest step that fits not stated" in text


def test_a_failed_scenario_is_marked_and_drawn_with_its_limit(equal_units, monkeypatch):
    monkeypatch.setattr("synth.workflow.pipeline.find_remedy", lambda *_: None)
    fault = {"kind": "fault", "time_s": 0.1, "duration_s": 0.05, "bus": 5}
    limits = {"least_pcc_voltage_pu": 0.9}
    scenarios = [
        {"name": "at rest", "duration_s": 0.2, "limits": limits},
        {"name": "bus 5: fault", "duration_s": 0.5, "limits": limits, "event": [fault]},
    ]
    html = page_of(equal_units() | {"scenario": scenarios})
    assert "pass at rest" in words(html) and "FAIL bus 5: fault" in words(html)
    drawn = plotted(html, "Run: scenario &#34;bus 5: fault&#34;", "Voltage at the PCC,")
    assert drawn["measured at the PCC"].min() < drawn["limit"][0] == np.float32(0.9)


def test_a_run_that_diverges_is_drawn_up_to_its_end(equal_units):
    outcome = synth.synthesise(synth.load_problem(equal_units()))._outcome
    first, *others = outcome.design.units
    runaway = System.of(50 * np.eye(2), np.eye(2), np.eye(2), np.zeros((2, 2)))
    design = replace(outcome.design, units=(replace(first, T=runaway), *others))
    confirmation = confirm(design, outcome.certificate)
    html = report_html(replace(outcome, design=design, confirmation=confirmation))
    assert f"was stopped: {confirmation.runs['island'].trace.divergence}" in words(html)
    assert len(plotted(html, "Run: island", "Power")["converter 1"]) > 10


def test_a_thousand_units_stay_under_15_mb_and_keep_their_peaks(equal_units):
    document = equal_units()
    small = document["unit"][0] | {"rating_mva": 0.1, "dispatch_mw": 0.06, "headroom_mw": 0.036}
    document["unit"] = [small | {"name": f"{k}"} for k in range(1_000)]
    document["unit"][777]["source_lag_s"] = 0.3
    document["target"]["angle_deg"] = "network"
    document["disturbance"] = {"active_mw": 5, "horizon_s": 0.5}
    design = synthesise(synth.load_problem(document), "clarabel")
    undecided = Certificate((Claim("stability", "", False, (), {}),), "")  # a proof takes long
    confirmation = confirm(design, undecided)
    html = report_html(Outcome(design.problem, design, confirmation=confirmation))
    assert len(html.encode()) < 15e6
    drawn = plotted(html, "Limits: island", "Dc link")
    least_pu = confirmation.runs["island"].trace.units("vdc_pu").min()
    assert len(drawn) < 10
    assert drawn["range of all units"].min() == drawn["777"].min() == np.float32(least_pu)


def test_a_notebook_gets_pictures_and_text_but_no_script(oddly_named, odd_names):
    html = notebook_html(oddly_named)
    pictures = re.findall(r'<img alt="[^"]*" src="data:image/png;base64,([^"]*)">', html)
    assert len(pictures) == html.count("<img") == 3
    assert all(base64.b64decode(picture).startswith(b"\x89PNG") for picture in pictures)
    assert "<script" not in html and all(name in words(html) for name in odd_names)


def test_a_value_just_past_its_limit_does_not_read_as_the_limit():
    assert float(against(1.0000004, 1)) > 1 > float(against(0.9999996, 1))
    assert against(None, 1) == "not measured"
