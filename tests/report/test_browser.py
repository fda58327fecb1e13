"""The report as a reviewer meets it."""

import re
from html import unescape

import pytest

from synth.workflow.outcome import Outcome

pytestmark = pytest.mark.needs("chromium")

A4_TEXT_WIDTH_PX = 688
EMPTY_PLOTS = """[...document.querySelectorAll(".plot")].filter(
    (plot) => !plot.data?.length || plot.querySelectorAll(".trace").length !== plot.data.length
).length"""


@pytest.fixture(scope="module")
def page(opened, oddly_named):
    return opened(oddly_named)


def x_range(plot):
    return plot.evaluate("plot => plot.layout.xaxis.range")


def test_every_plot_is_drawn_without_error_or_network(page):
    assert page.locator(".plot").count() > 20
    assert page.evaluate(EMPTY_PLOTS) == 0
    assert page.complaints == []


def test_the_verdict_and_its_reason_are_on_the_first_screen(page, oddly_named):
    verdict = page.locator("#verdict")
    assert oddly_named.reason[1:] in verdict.inner_text()
    assert verdict.locator("h2").inner_text() == "Confirmed"
    assert verdict.evaluate("box => box.offsetTop + box.offsetHeight") < 400


def test_every_axis_has_a_unit(page):
    titles = page.locator(".xtitle, .ytitle").all_text_contents()
    assert len(titles) == 2 * page.locator(".plot").count()
    assert all(re.search(r" \(.+\)$", title) for title in titles)


def test_a_unit_has_one_colour_of_its_own(page, odd_names):
    pairs = page.evaluate(
        """[...document.querySelectorAll(".plot")].flatMap((plot) => plot.data)
           .map((trace) => [trace.name, (trace.line ?? trace.marker).color])"""
    )
    colours = [{colour for name, colour in pairs if unescape(name) == unit} for unit in odd_names]
    assert all(len(own) == 1 for own in colours)
    assert len(set.union(*colours)) == len(odd_names)


def test_dragging_zooms_the_whole_figure_and_a_double_click_undoes_it(page):
    first, second = page.locator(".plot").all()[:2]
    first.scroll_into_view_if_needed()
    low, high = x_range(first)
    box = first.locator(".nsewdrag").bounding_box()
    middle = box["y"] + box["height"] / 2
    page.mouse.move(box["x"] + 0.5 * box["width"], middle)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.75 * box["width"], middle, steps=4)
    page.mouse.up()
    page.wait_for_function("p => !p.layout.xaxis.autorange", arg=second.element_handle())
    expected = [low + part * (high - low) for part in (0.5, 0.75)]
    assert x_range(first) == x_range(second) == pytest.approx(expected, abs=0.05)

    page.wait_for_timeout(400)  # or plotly counts the drag as the first click
    page.mouse.dblclick(box["x"] + 0.3 * box["width"], middle)
    page.wait_for_function("p => p.layout.xaxis.autorange", arg=second.element_handle())
    assert x_range(second) == pytest.approx([low, high])
    assert page.complaints == []


def test_a_click_in_a_legend_hides_that_unit(page):
    figure = page.locator("#factors figure")
    shown = figure.locator(".trace").count()
    for expected in (shown - figure.locator(".plot").count(), shown):
        figure.get_by_role("button", name="ветер").click()
        assert figure.locator(".trace").count() == expected


def test_it_prints_on_a_few_pages_with_nothing_cut_off(page):
    assert 4 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 12
    page.emulate_media(media="print")
    page.set_viewport_size({"width": A4_TEXT_WIDTH_PX, "height": 900})
    width = page.evaluate("document.documentElement.scrollWidth")
    page.emulate_media(media="screen")
    page.set_viewport_size({"width": 1100, "height": 900})
    assert width <= A4_TEXT_WIDTH_PX


def test_names_stay_text_in_tables_legends_and_hover_labels(page, odd_names):
    assert page.locator("h1").inner_text() == odd_names[0]
    assert page.locator(".units td.name").all_inner_texts() == [f"● {n}" for n in odd_names]
    assert page.locator("#factors .legend button").all_inner_texts() == odd_names
    plot = page.locator("#factors .plot").first
    for number, name in enumerate(odd_names):
        plot.evaluate(
            "(plot, n) => Plotly.Fx.hover(plot, [{curveNumber: n, pointNumber: 9}])", number
        )
        plot.locator(".hovertext .line", has_text=name).wait_for()
    assert page.locator("img").count() == page.evaluate(EMPTY_PLOTS) == 0
    assert page.complaints == []


def test_an_infeasible_fleet_is_drawn_as_designed(opened, ran):
    page = opened(ran("overloaded")._outcome)
    assert page.locator("#verdict h2").inner_text() == "Infeasible"
    assert page.locator("#limits .plot").count() == 6
    assert page.locator("#response").count() == page.evaluate(EMPTY_PLOTS) == 0
    assert page.complaints == []


def test_a_folded_figure_is_drawn_only_when_it_is_opened(opened, oddly_named):
    def fold(html):
        head, _, rest = html.partition("<figure>")
        body, _, tail = rest.partition('<section id="checks">')
        first = body.partition("</figure>")[0]
        folded = f"<details id=folded><summary>more</summary><figure>{first}</figure></details>"
        return f"{head}{folded}<section>{tail}"

    page = opened(oddly_named, fold)
    assert page.evaluate(EMPTY_PLOTS) == page.locator("#folded .plot").count() > 0
    page.locator("#folded summary").click()
    page.wait_for_function(f"() => {EMPTY_PLOTS} === 0")
    assert page.complaints == []


def test_a_broken_page_would_be_noticed(opened, oddly_named):
    def spoil(html):
        empty = '<div class="plot"></div><script>undefined_name</script>'
        return html.replace("</main>", f"</main>{empty}")

    page = opened(Outcome(oddly_named.problem), spoil)
    assert page.evaluate(EMPTY_PLOTS) == len(page.complaints) == 1
