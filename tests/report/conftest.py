import shutil
import tomllib

import pytest

import synth
from synth.report import report_html

QUIET_CHROMIUM = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)


@pytest.fixture(scope="session")
def equal_units(problems):
    """A fresh, short copy of the paper's case II, as tables that a test may change."""

    def tables():
        document = tomllib.loads((problems / "paper-case-2.toml").read_text(encoding="utf-8"))
        document["disturbance"]["horizon_s"] = 1
        return document

    return tables


@pytest.fixture(scope="session")
def odd_names():
    return [
        "</script><img src=x onerror=\"console.error('ran')\">",
        "$x^2$ %{y} <b>bold</b> &amp; {{ 7 * 7 }}",
        "_風車 'ветер' */ ../up\\down",
    ]


@pytest.fixture(scope="session")
def oddly_named(equal_units, odd_names):
    """A confirmed outcome, with odd text in every place where a user can put some."""
    document = equal_units() | {"name": odd_names[0]}
    document["disturbance"]["horizon_s"] = 3
    for unit, name in zip(document["unit"], odd_names, strict=True):
        unit["name"] = name
    trip = {"kind": "unit-trip", "time_s": 0.1, "unit": odd_names[0]}
    document["scenario"] = [{"name": odd_names[1], "duration_s": 1, "event": [trip]}]
    return synth.run(synth.load_problem(document))._outcome


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=QUIET_CHROMIUM
        )


@pytest.fixture(scope="module")
def opened(browser, tmp_path_factory):
    """Opens a report offline. Its `complaints` gather errors, and any request for another file."""

    def open_page(outcome, edit=lambda html: html):
        path = tmp_path_factory.mktemp("report") / "report.html"
        path.write_text(edit(report_html(outcome)), encoding="utf-8")
        page = browser.new_page(offline=True, viewport={"width": 1100, "height": 900})
        page.set_default_timeout(120_000)
        page.complaints = found = []
        page.on("console", lambda message: message.type == "error" and found.append(message.text))
        page.on("pageerror", lambda error: found.append(str(error)))
        page.on("request", lambda request: request.url != path.as_uri() and found.append(request))
        page.goto(path.as_uri())
        if outcome.design:
            page.wait_for_selector("body[data-drawn]")
        return page

    return open_page
