import base64
import json
import zlib
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

from queuewatch import Engine, Event
from queuewatch.web import report
from queuewatch.web.report import Section, write_report
from tests.daemons import SETTINGS, feed


def section(name, times, values):
    engine = Engine(SETTINGS)
    events, trace = engine.trace(name, times, values)
    return Section(name, times, values, events, trace, engine.status(name))


class Page(HTMLParser):
    """A report as an HTML parser sees it: its tags, its title and its blocks of data."""

    def __init__(self, folder, sections, **details):
        super().__init__()
        self.tags, self.blocks, self.title = [], {}, ""
        write_report(folder / "report.html", sections, **details)
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        tag, attributes = self.tags[-1] if self.tags else ("", {})
        if tag == "title":
            self.title += text.strip()
        elif attributes.get("type") == "application/json" and text.strip():
            self.blocks[attributes["id"]] = json.loads(text, object_hook=unpack)


def unpack(item):
    if "packed" not in item:
        return item
    planes = zlib.decompress(base64.b64decode(item["packed"]))
    size = len(planes) // 8
    return np.frombuffer(b"".join(planes[i::size] for i in range(size)), "<f8")


def test_the_page_holds_every_sample_exactly_and_refers_to_nothing_outside(tmp_path):
    times, values = feed()
    whole = section("orders", times + 0.123456, values / 3 + 1e9)
    page = Page(tmp_path, [whole])
    stream = page.blocks["stream-0"]
    np.testing.assert_array_equal(stream["feed"]["time"], whole.times)
    np.testing.assert_array_equal(stream["feed"]["value"], whole.values)
    for name, scores in whole.trace.scores.items():
        np.testing.assert_allclose(stream["scores"][name]["value"], scores, atol=0.005)
    assert [event["id"] for event in stream["events"]] == [event.id for event in whole.events]
    links = [tag.get(key, "data:") for _, tag in page.tags for key in ("src", "href")]
    assert all(link.startswith("data:") for link in links)


def test_the_spectra_show_the_traffic_rising_and_falling_back(tmp_path):
    events = Page(tmp_path, [section("orders", *feed())]).blocks["stream-0"]["events"]

    def growth(kind, after):
        [first, *_] = (e for e in events if e["type"] == kind and e["time"] % 100_000 > after)
        return first["spectra"]["after"].mean() / first["spectra"]["before"].mean()

    assert growth("alarm", 5_000) > 1.3
    assert growth("recovered", 10_000) < 0.8


def test_text_stays_text(tmp_path):
    markup = "</script></title><!--<script><img src=x>$head \u2028"
    times, values = feed()
    plain = Page(tmp_path, [section("plain", times, values)])
    page = Page(tmp_path, [section(markup, times, values)], title=f"{markup}!", notes=[markup])
    assert [tag for tag, _ in page.tags] == [tag for tag, _ in plain.tags]
    assert page.title.startswith(markup)
    assert page.blocks["index"]["streams"][0]["name"] == page.blocks["index"]["notes"][0] == markup


def test_a_file_name_that_is_not_text_is_shown_with_a_question_mark(tmp_path):
    assert Page(tmp_path, [], title="caf\udce9.csv").title.startswith("caf?.csv")


def test_the_worst_streams_come_first_and_one_that_ends_early_says_so(tmp_path):
    times, values = (column[:99] for column in feed())

    def with_alarms(name, *severities, samples=99):
        events = [
            Event(type="alarm", id=f"{at}", stream=name, time=at, summary="", severity=severity)
            for at, severity in zip(times, severities, strict=False)
        ]
        return replace(section(name, times[:samples], values[:samples]), events=events)

    sections = [
        with_alarms("calm", samples=97),
        with_alarms("noisy", "info", "info", "info"),
        with_alarms("short", samples=60),
        with_alarms("worst", "critical"),
    ]
    blocks = Page(tmp_path, sections).blocks
    listed = [(entry["name"], entry["ends_early"]) for entry in blocks["index"]["streams"]]
    assert listed == [("worst", None), ("short", 39), ("noisy", None), ("calm", None)]
    assert blocks["stream-0"]["status"]["name"] == "worst"


def test_a_long_feed_is_thinned_but_keeps_its_peak_and_the_samples_near_events(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(report, "MAX_SAMPLES", 1_000)
    whole = section("orders", *feed())
    stream = Page(tmp_path, [whole]).blocks["stream-0"]
    line = stream["feed"]
    assert stream["thinned"]
    assert len(line["time"]) < len(whole.times) / 3
    assert line["value"].max() == whole.values.max()
    assert np.isin(whole.events[0].time + np.arange(-100, 100), line["time"]).all()


@pytest.mark.parametrize("values", [[], [1.0], [np.nan] * 100, [0.0] * 5_000, [1e300, -1e300] * 50])
def test_a_feed_with_nothing_to_show_still_gets_its_page(tmp_path, values):
    times = np.arange(float(len(values)))
    stream = Page(tmp_path, [section("odd", times, np.array(values))]).blocks["stream-0"]
    np.testing.assert_array_equal(stream["feed"]["value"], values)
