"""The live page of a real daemon, and the replay report, clicked through in Chromium."""

import re
from dataclasses import replace
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import expect

from queuewatch import Engine
from queuewatch.process.child import Child
from queuewatch.stream.daemon.sources.sender import Sender
from queuewatch.stream.events import Excused
from queuewatch.stream.views import WITHHELD
from tests.daemons import (
    FLAGS,
    PATIENCE,
    SETTINGS,
    Server,
    expected,
    feed,
    get,
    raw_socket,
    send,
    until,
)
from tests.integration.pages import drag, drawn, press, report_of, seconds
from tests.outages import RESTARTS, STOPS, outage

MARKUP = '<img src=x onerror="window.ran=1"></script><b>#&ü/?</b>'
TOKEN = "sesame"


def ranges(page):
    return page.evaluate("[feed, charts].map(chart => chart.layout?.xaxis.range)")


def unfold(page):
    """Open the control charts, which must have been out of sight."""
    expect(page.locator("#charts")).to_be_hidden()
    page.get_by_text("Control charts and spectra").click()
    expect(page.locator("#charts .js-line").first).to_be_attached()


def test_someone_on_call_clicks_through_the_live_page(visit, tmp_path):
    times, values = feed()
    *_, alarm = (event for event in expected(MARKUP, times, values) if event.type == "alarm")
    upto = int(alarm.time - times[0]) + 40
    with Server(lambda request: (500, b"")) as broken:
        (tmp_path / "token").write_text(TOKEN)
        (tmp_path / "q.toml").write_text(
            '[http]\ntoken = { file = "token" }\n'
            f'[[webhook]]\nname = "chat"\nurl = "{broken.url}"\n'
            f'[[scrape]]\nname = "exporter"\nurl = "{broken.url}"\nmetrics = ["length"]\n'
        )
        with Child("--config", tmp_path / "q.toml", *FLAGS) as daemon:
            page = visit(daemon.http, http_credentials={"username": "me", "password": TOKEN})
            expect(page.locator("#nothing")).to_contain_text("No samples have arrived yet")

            with raw_socket(daemon.listen) as socket:
                socket.send("\n".join(f"mail.{i} {i} {times[0]}" for i in range(120)).encode())
                socket.send_multipart([b"mail.0", b"{"])
            send(daemon.listen, MARKUP, times[:upto], values[:upto])

            # With no click, the worst stream leads the list and is the one shown.
            expect(page.locator("#verdict")).to_have_text(alarm.severity or "warning")
            expect(page.locator("#headline h2")).to_have_text("1 open incident")
            expect(page.locator("#incidents .name")).to_have_text(MARKUP)
            expect(page.locator("#name")).to_have_text(MARKUP)
            expect(page.locator("#rows .name").first).to_have_text(MARKUP)
            expect(page).to_have_title(re.compile("^1 in alarm"))
            expect(page.locator("#totals")).to_contain_text("121 streams")
            expect(page.locator("#totals")).to_contain_text("1 malformed")
            expect(page.locator("#events .summary").first).to_have_text(alarm.summary)
            expect(page.locator("#troubles")).to_contain_text("The sink chat is down")
            expect(page.locator("#troubles")).to_contain_text("The source exporter is down")
            expect(page.locator("#facts")).to_contain_text(f"{upto:,}")
            until(lambda: list(drawn(page, "length")[1][-50:]) == list(values[upto - 50 : upto]))

            # A zoom outlives the next refresh.
            unfold(page)
            drag(page, "#feed", 0.5, 0.9)
            expect(page.locator("#show-all")).to_be_visible()
            zoomed = ranges(page)[0]
            send(daemon.listen, MARKUP, times[upto : upto + 5], values[upto : upto + 5])
            expect(page.locator("#facts")).to_contain_text(f"{upto + 5:,}")
            assert ranges(page) == [zoomed, zoomed]

            page.click("#next")
            expect(page.locator("#shown")).to_contain_text("100 of 121")
            page.fill("#search", "MAIL .11")
            expect(page.locator("#rows a")).to_have_count(11)
            page.get_by_title("mail.117").click()
            expect(page.locator("#name")).to_have_text("mail.117")
            expect(page.locator("#verdict")).to_contain_text("learning")

            page.fill("#search", "")
            page.get_by_role("button", name="1 alarm", exact=True).click()
            expect(page.locator("#rows a")).to_have_count(1)
            page.click("#rows a")
            page.reload()
            expect(page.locator("#name")).to_have_text(MARKUP)
            page.goto(f"{daemon.http}/#stream=gone")
            expect(page.locator("#nothing")).to_contain_text("No stream has this name")
        expect(page.locator("#troubles")).to_contain_text("The daemon does not answer")


def play(daemon, names, *span):
    with Sender(daemon.listen, wait=PATIENCE) as sender:
        for name in names:
            times, values, flows = outage(*span)
            sender.send(name, times, values, **flows)


def test_an_incident_is_answered_and_each_answer_is_taken_back(visit, tmp_path):
    with Child("--state", tmp_path, *FLAGS) as daemon:

        def verdict():
            return get(f"{daemon.http}/api/incidents?state=open,ended")[0]["verdict"]

        play(daemon, [MARKUP], STOPS - 60)
        page = visit(daemon.http)
        expect(page.locator("#headline h2")).to_have_text("All is well")
        play(daemon, [MARKUP], STOPS + 300, STOPS - 60)
        expect(page.locator("#headline")).to_contain_text("1 not yet acknowledged")
        summary = until(lambda: get(f"{daemon.http}/api/incidents"))[0]["summary"]
        expect(page.locator("#events")).to_contain_text(summary)
        # The headline is not the alarm's. It goes on: 50 jobs a second, for five minutes.
        for place in ("#sentence", "#incidents"):
            expect(page.locator(place)).to_contain_text(re.compile(r"1[45](\.\d)?k waiting"))
        for figure in ("Oldest has waited5m", "Completions0/s", "Drained innot draining"):
            expect(page.locator("#figures")).to_contain_text(figure)
        assert page.locator("#incidents > li").evaluate("li => li.scrollWidth <= li.clientWidth")
        assert page.evaluate("rates.data[1].y.at(-1)") == 0

        for label, word in (
            ("Acknowledge", "acknowledged"),
            ("Expected", "expected"),
            ("Real", "real"),
        ):
            press(page, "#answers", label)
            expect(page.locator("#answers [aria-pressed=true]")).to_contain_text(label)
            expect(page.locator("#headline")).to_contain_text("All acknowledged")
            assert verdict() == word
            press(page, "#answers", label)
            expect(page.locator("#answers [aria-pressed=true]")).to_have_count(0)
            assert verdict() is None

        press(page, "#answers", "Silence")
        page.get_by_label("For, such as").fill("a while")
        page.get_by_label("Comment").fill(MARKUP)
        press(page, "#silence", "Silence")
        expect(page.locator("#silence .trouble")).to_contain_text("is not a duration")
        page.get_by_label("For, such as").fill("90m")
        page.keyboard.press("Enter")
        expect(page.locator("#silences")).to_contain_text(f"1h 30m left · {MARKUP}")
        expect(page.locator("#answers")).to_contain_text("silenced")
        press(page, "#silences", "End")
        expect(page.locator("#silences")).to_be_hidden()
        assert get(f"{daemon.http}/api/silences") == []
        expect(page.locator("#troubles")).to_be_empty()


def test_an_answer_goes_to_the_chosen_incident_and_not_to_the_open_one(visit):
    with Child(*FLAGS) as daemon, Sender(daemon.listen, wait=PATIENCE) as sender:
        times, values, _ = outage(RESTARTS + 9_000)
        again = times[-1] + 5 * np.arange(1, 400)
        sender.send("q", np.r_[times, again], np.r_[values, 1_000 * np.arange(1, 400)])
        until(lambda: get(f"{daemon.http}/api/incidents?state=ended"))
        until(lambda: get(f"{daemon.http}/api/incidents"))
        page = visit(daemon.http)
        page.locator("#events button").last.click()
        press(page, "#answers", "Expected")
        expect(page.locator("#answers [aria-pressed=true]")).to_contain_text("Expected")
        incidents = get(f"{daemon.http}/api/incidents?state=open,ended")
        assert (incidents[0]["open"], incidents[0]["verdict"]) == (True, None)
        assert (incidents[-1]["open"], incidents[-1]["verdict"]) == (False, "expected")


def test_200_incidents_are_one_group_that_is_answered_from_a_phone(visit):
    names = [f"kafka/orders/{number}" for number in range(200)]
    with Child(*FLAGS) as daemon:
        play(daemon, names, STOPS + 300)
        page = visit(daemon.http, 390, 800, has_touch=True, is_mobile=True)
        expect(page.locator("#headline h2")).to_have_text("200 open incidents")
        expect(page.locator("#incidents > li")).to_have_count(1)
        expect(page.locator("#incidents .members li").last).to_be_in_viewport()

        press(page, "#incidents", "Acknowledge all")
        expect(page.locator("#headline")).to_contain_text("All acknowledged")
        expect(page.locator("#troubles")).to_contain_text("a restart may lose it")
        press(page, "#incidents", "Silence")
        expect(page.get_by_label("Streams, where")).to_have_value("kafka/orders/*")
        press(page, "#silence", "Silence")
        expect(page.locator("#incidents")).to_contain_text("silenced")
        incidents = get(f"{daemon.http}/api/incidents")
        assert {(each["verdict"], each["silenced"]) for each in incidents} == {
            ("acknowledged", True)
        }

        press(page, "#incidents", "Show all 200")
        page.locator("#incidents .members a").nth(150).click()
        expect(page.locator("#name")).to_have_text(incidents[150]["stream"])
        for place in ("#sentence", "#figures", "#answers"):
            expect(page.locator(place)).to_be_in_viewport(ratio=1)
        until(lambda: 0 < page.evaluate("feed.layout?.width ?? 0") < 390)
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        page.click("#back")
        expect(page.locator("#headline")).to_be_visible()


@pytest.mark.parametrize("width", [1500, 390])
def test_a_stream_that_is_still_learning_never_leaves_its_pane_blank(visit, width):
    times, values = feed()
    with Child(*FLAGS) as daemon:
        send(daemon.listen, "young", times[:5], values[:5])
        until(lambda: get(f"{daemon.http}/api/streams"))
        page = visit(f"{daemon.http}/#stream=young", width)
        page.route("**/page/stream?*", lambda _: None)  # Never answered.
        with page.expect_request("**/page/stream?*"):
            page.reload()
        expect(page.locator("#nothing")).to_be_visible()
        expect(page.locator("#nothing")).to_have_text("Loading…")
        page.unroute_all()
        page.reload()
        expect(page.locator("#sentence")).to_contain_text("Still learning")
        expect(page.locator("#feed .js-line").first).to_be_visible()
        expect(page.locator("#nothing")).to_be_hidden()


def test_a_report_opens_with_its_incidents_and_lists_what_was_excused(visit, tmp_path):
    times, values, _ = outage(RESTARTS + 9_000)
    feeds = {f"queue {number}": (times, values) for number in range(8)}
    excused = Excused(
        stream="queue 3", start=times[900], end=times[960], peak=77, reason="scheduled"
    )
    page = visit(report_of(tmp_path, feeds, [excused]))
    rows = page.locator("#past-incidents tbody tr")
    expect(rows.first).to_be_in_viewport()
    expect(rows.first).to_contain_text("180k")
    press(page, "#past-incidents", "more")
    rows.filter(has_text="queue 7").first.locator("td").last.click()
    expect(page.locator("#name")).to_have_text("queue 7")
    expect(page.locator("#show-all")).to_be_visible()
    start, end = seconds(ranges(page)[0], UTC)
    assert times[0] < start < STOPS < RESTARTS < end

    page.get_by_text("1 backlog counted as usual").click()
    page.locator("#excused a").click()
    expect(page.locator("#withheld")).to_contain_text("Up to 77, for 5m")
    expect(page.locator("#withheld")).to_contain_text(WITHHELD["scheduled"])


def test_an_alarm_about_an_average_is_drawn_beside_the_usual_average(visit, tmp_path):
    times, values = feed()
    events, trace = Engine(SETTINGS).trace("q", times, values)
    alarm = next(event for event in events if event.statistic in trace.scores)
    page = visit(report_of(tmp_path, {"q": (times, values)}))
    expect(page.locator("#average-key")).to_be_visible()
    ends, levels = drawn(page, "on average")
    assert seconds(ends[:2], UTC) == [alarm.change_time, alarm.time]
    assert levels[0] == alarm.after
    assert drawn(page, "usual average")[1][0] == alarm.before < alarm.after


def test_the_report_of_a_replay_is_read_offline(visit, cli, tmp_path):
    times, values = feed()
    table = pl.DataFrame({"time": times, "idle": 0 * values, MARKUP: values})
    table.write_csv(tmp_path / "in.csv")
    flags = "--report", tmp_path / "out.html", "--timezone", "Asia/Kolkata", *FLAGS
    cli("replay", tmp_path / "in.csv", *flags, check=True)
    events = expected(MARKUP, times, values, replace(SETTINGS, timezone="Asia/Kolkata"))
    page = visit((tmp_path / "out.html").as_uri(), offline=True, timezone_id="America/Lima")

    expect(page.locator("#name")).to_have_text(MARKUP)
    expect(page.locator("#events .summary")).to_have_text([event.summary for event in events])
    local = datetime.fromtimestamp(events[0].time, ZoneInfo("Asia/Kolkata"))
    expect(page.locator("#events time").first).to_have_text(f"{local:%Y-%m-%d %H:%M:%S}")
    unfold(page)
    for statistic in Engine(SETTINGS).trace("q", times, values)[1].scores:
        expect(page.locator("#charts")).to_contain_text(statistic)

    whole = ranges(page)
    page.locator("#events button").nth(1).click()
    expect(page.locator("#spectrum-title")).to_have_text("Spectrum around event 2")
    expect(page.locator("#spectrum .js-line")).to_have_count(2)
    shown = seconds(drawn(page, "length")[0], local.tzinfo)
    assert times[0] < shown[0] < events[1].change_time < events[1].time < shown[-1]

    page.locator("#feed .nsewdrag").first.dblclick()
    until(lambda: ranges(page) == whole)
    page.locator("#feed").scroll_into_view_if_needed()
    flag = page.locator("#feed .textpoint", has_text=re.compile(f"^{len(events)}$")).bounding_box()
    x, y = flag["x"] + flag["width"] / 2, flag["y"] + flag["height"] - 2
    page.mouse.move(x, y)
    expect(page.locator("#feed .hovertext").first).to_be_visible()
    page.mouse.click(x, y)
    expect(page.locator("#spectrum-title")).to_have_text(f"Spectrum around event {len(events)}")
    page.click("#show-all")
    until(lambda: ranges(page) == whole)
    drag(page, "#charts", 0.2, 0.4)
    until(lambda: whole != (now := ranges(page)) and now[0] == now[1])
    shown = seconds(drawn(page, "length")[0], local.tzinfo)
    assert [shown[0], shown[-1]] == pytest.approx(np.quantile(times, [0.2, 0.4]), abs=100)

    zoomed = seconds(ranges(page)[0], local.tzinfo)
    page.keyboard.down("Shift")
    drag(page, "#feed", 0.7, 0.2)
    page.keyboard.up("Shift")
    until(lambda: (now := ranges(page))[0] == now[1] and seconds(now[0], local.tzinfo) != zoomed)
    panned = seconds(ranges(page)[0], local.tzinfo)
    assert panned == pytest.approx(np.add(zoomed, np.diff(zoomed) / 2), abs=30)

    page.fill("#search", "IDLE")
    page.click("#rows a")
    expect(page.locator("#name")).to_have_text("idle")
    expect(page.locator("#verdict")).to_have_text("no alarms")


def test_a_million_samples_are_drawn_as_few_points_and_zoom_down_to_each_one(visit, tmp_path):
    values = np.random.default_rng(1).normal(100, 1, 1_000_000)
    values[[123_456, 876_543]] = 150, 50
    page = visit(report_of(tmp_path, {"long": (np.arange(1e6), values)}))
    expect(page.locator("#events li").first).to_be_visible()
    times, shown = drawn(page, "length")
    assert len(shown) < 5_000
    assert (times[shown.argmax()], times[shown.argmin()]) == (123_456, 876_543)

    unfold(page)
    for _ in range(3):
        before = ranges(page)
        drag(page, "#feed", 0.5, 0.58)
        until(lambda: before != (now := ranges(page)) and now[0] == now[1])  # noqa: B023
    times, shown = drawn(page, "length")
    assert 400 < len(times) < 600
    np.testing.assert_array_equal(shown, values[int(times[0]) : int(times[-1]) + 1])


def test_odd_feeds_are_drawn_without_fault(visit, tmp_path):
    times, values = (column[:4_000] for column in feed())
    feeds = {
        "one sample": (times[:1], values[:1]),
        "all missing": (times, values * np.nan),
        "huge": (times, values * 1e18),
        "gap": (np.delete(times, range(1_000, 2_000)), np.delete(values, range(1_000, 2_000))),
        "wrong times": (np.r_[0, times, 1e14], np.r_[1, values, 1]),
    }
    page = visit(report_of(tmp_path, feeds), color_scheme="dark")
    for name in feeds:
        page.get_by_title(name).click()
        expect(page.locator("#name")).to_have_text(name)
        if name == "gap":
            until(lambda: np.isnan(drawn(page, "length")[1]).sum() == 1)
    until(lambda: ranges(page)[0] == ["2023-11-14 22:13:20.000", "2023-11-14 23:19:59.000"])

    empty = visit(report_of(tmp_path, {}))
    expect(empty.locator("#nothing")).to_have_text("No streams were read.")
