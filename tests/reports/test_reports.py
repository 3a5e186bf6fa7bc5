"""Plots and tables, read back from their markup."""

import re

import lxml.html
import numpy as np
import pytest

from attitwin.ground.common import with_sigma
from attitwin.reports.page import Page, Section, Table
from attitwin.reports.plots import time_plot

TIME = np.arange(10_001.0)


def ticks(plot, side):
    """Their values and their places, from 0 to 1."""
    found = plot.find_class(side)
    values = [float(tick.text_content().replace("\N{MINUS SIGN}", "-")) for tick in found]
    return np.array(values), np.array([float(tick.get("style").partition(":")[2][:-1]) / 100 for tick in found])


@pytest.mark.parametrize(
    ("base", "peak", "log"),
    [(0, 3, False), (-2e-9, 7e-9, False), (7e6, 7e6 + 0.5, False), (1e-9, 20, True), (2, 5, True)],
)
def test_peak_reads_off_the_axes_where_it_is(base, peak, log):
    values = np.where(TIME == 7321, peak, base)
    plot = lxml.html.fromstring(time_plot(TIME, {"x": values}, "m", log=log).svg)
    _, _, width, height = map(float, plot.find(".//svg").get("viewbox").split())
    points = np.array(re.findall(r"[\d.]+", plot.find(".//svg/g/path").get("d")), float).reshape(-1, 2)
    x, y = points[points[:, 1].argmin()]
    scale = np.log if log else np.asarray
    times, across = ticks(plot, "left")
    levels, up = ticks(plot, "bottom")
    assert np.polyval(np.polyfit(across, times, 1), x / width) == pytest.approx(7321, abs=2)
    read = np.polyval(np.polyfit(up, scale(levels), 1), 1 - y / height)
    assert read == pytest.approx(scale(peak), abs=2e-3 * (scale(peak) - scale(base)))


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("values", [[0.0], [0, 0], [np.nan, np.nan], [1, np.inf], [1e-200, 1e200], [1, 1 + 2e-16]])
def test_degenerate_values_still_give_axes(values, log):
    time, values = TIME[: len(values)], np.array(values, float)
    markup = time_plot(time, {"x": values}, "", log=log, points={"dots": (time, values)}).svg
    assert len(ticks(lxml.html.fromstring(markup), "left")[0]) and not re.search(r"\b(nan|inf)\b", markup)


def test_text_stays_text_and_nothing_is_loaded(tmp_path):
    text = '"><img src=x> $a$ 1e-06 ± 2'
    plot = time_plot(TIME, {text: TIME}, text, title=text, marks=[(5, text)])
    sections = [Section(text, [text, plot, Table([text] * 9, [[text] * 9])])]
    Page(text, True, text, text, [text], sections).write(tmp_path / "page.html")
    page = lxml.html.parse(tmp_path / "page.html").getroot()
    assert not page.xpath("//img | //script | //link | //*[@src]")
    assert page.body.text_content().count(text) == 28
    assert page.xpath("//table[@class='cards']//td/@data-name") == [text] * 9


@pytest.mark.parametrize(
    ("value", "sigma", "text"),
    [
        (1.987e-6, 5e-8, "(1.987 ± 0.050)e-6"),
        (-1e-9, 3e-7, "(0.0 ± 3.0)e-7"),
        (1.01452, 4.8e-4, "1.01452 ± 0.00048"),
        (3902.2, 27, "3902 ± 27"),
        (0.5, 0, "0.5"),
    ],
)
def test_estimate_has_the_digits_of_its_deviation(value, sigma, text):
    assert with_sigma(value, sigma) == text
