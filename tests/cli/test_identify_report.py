"""What the page of `identify --report` holds."""

from html.parser import HTMLParser

import numpy as np
import pytest

from gateway.identification.diagnostics.residuals import centred, correlations
from gateway.reports.identification.plots import BUCKETS, key_names, thinned
from tests.cli.identifying import identify, lagged, plant, save, steps

MARKUP = "<b>$x$&"


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.elements, self.attributes, self.texts = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.elements.append(tag)
        self.attributes += attrs

    def handle_data(self, data):
        self.texts.append(data.strip())


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder, first = tmp_path_factory.mktemp("report"), plant()
    first["level"][100] += 30
    header = f"time,valve,{MARKUP},level (m),heat"
    save(folder / "<i>.csv", first, header)
    save(folder / "b.csv", plant(200, 1), header)
    flags = "--report report.html --exclude b.csv:100..200 --weight b.csv:500..600=2"
    done = identify(folder, flags, data="<i>.csv b.csv", inputs="2,3", outputs="level,heat")
    assert done.code == 0, done.err
    return Page((folder / "report.html").read_text(encoding="utf-8"))


def test_every_pair_output_and_input_has_its_plots(page):
    titles = {f"{output} ← {input_}" for output in ("level", "heat") for input_ in ("valve", MARKUP)}
    titles |= {"level (m)", "level: residual (m)", "Its correlation with each input (standard errors)"}
    assert titles <= set(page.texts)
    assert page.elements.count("figure") == 4 + 2 + 2 + 2 * 2


def test_spikes_ranges_and_files_are_marked_and_warnings_are_repeated(page):
    assert {"spike, left out", "excluded", "weighted", "next file", "no clear effect"} <= set(page.texts)
    assert any(text.startswith("<i>.csv: level has a spike") for text in page.texts)


def test_the_users_text_stays_text(page):
    assert "Model from <i>.csv and 1 more" in page.texts
    assert not {"b", "i", "script"} & set(page.elements)


def test_the_page_refers_to_nothing_outside_itself(page):
    links = [value for key, value in page.attributes if key.endswith(("href", "src"))]
    assert {link[0] for link in links} == {"#"}


def test_a_record_too_long_to_show_single_responses_also_gets_a_close_up(tmp_path, page):
    save(tmp_path / "data.csv", plant(3000, feed=np.zeros(3000)))
    assert identify(tmp_path, "--report report.html --method low-order", inputs="valve").code == 0
    long = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    heading = "Close up, where the inputs move most"
    assert (heading in long.texts, heading in page.texts) == (True, False)
    assert long.elements.count("figure") == 1 + 2 * 2 + 2


def test_long_names_stay_apart_in_a_legend():
    names = [f"Unit12_north_FIC{number}_setpoint" for number in (7, 8)]
    assert key_names(names) == ["1: …_FIC7_setpo…", "2: …_FIC8_setpo…"]


def test_thinning_bounds_the_points_and_keeps_peaks_and_gaps():
    values = np.sin(np.arange(100_001.0))
    values[[777, 100_000]] = 9, -9
    values[50_000:51_000] = np.nan
    time, kept = thinned(np.arange(100_001.0), values)
    assert len(time) <= 2 * BUCKETS
    assert (time[np.nanargmax(kept)], time[np.nanargmin(kept)]) == (777, 100_000)
    assert np.isnan(kept[(time > 50_200) & (time < 50_800)]).tolist().count(True) >= 3


def test_a_missed_effect_stands_out_at_its_lag():
    moves = centred([steps(3000, 0)])
    residual = np.roll(moves, 7) + np.random.default_rng(1).normal(size=3000)
    (curve,) = correlations(centred([residual]), moves[None], 40)
    assert (curve.argmax(), curve.max() > 5) == (7, True)


def test_slow_noise_leaves_the_band_of_chance_about_one_time_in_twenty():
    noises = lagged(np.random.default_rng(0).normal(size=(200, 2000)), lag=100)
    curves = [
        correlations(centred([noise]), centred([steps(2000, n)])[None], 40) for n, noise in enumerate(noises)
    ]
    assert np.mean(np.abs(curves) > 2) == pytest.approx(0.05, abs=0.02)
