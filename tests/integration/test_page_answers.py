"""Slips and troubles of whoever answers from the live page, in Chromium."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.integration.pages import press
from tests.on_call import START, Served, event

KINDS = "critical", "warning", "info", "stale", "ok", "learning", ""
CONTRASTS = """kinds => kinds.map((kind) => {
  const style = getComputedStyle(document.body.appendChild(badge(kind, kind)));
  const canvas = document.createElement("canvas").getContext("2d", { willReadFrequently: true });
  return [style.color, style.backgroundColor].map((fillStyle) => {
    Object.assign(canvas, { fillStyle }).fillRect(0, 0, 1, 1);
    return [...canvas.getImageData(0, 0, 1, 1).data.slice(0, 3)];
  });
})"""


@pytest.fixture
def desk(visit):
    """A daemon whose token can change, its page, and a way to open incidents."""
    token = [None]
    with Served(token=lambda: token[0]) as daemon:

        def open_incidents(*names, severity="critical", time=START, **fields):
            for name in names:
                daemon.play(name, START + np.arange(3.0), np.ones(3))
            daemon.announce(*(event("alarm", n, severity, time=time, **fields) for n in names))
            page.evaluate("refresh()")

        page = visit(f"http://127.0.0.1:{daemon.port}")
        daemon.token = token
        yield daemon, page, open_incidents


def test_a_new_incident_comes_before_answered_ones_and_the_focus_stays(desk):
    daemon, page, open_incidents = desk
    names = ["ant", "bee", "cat", "dog", "eel"]
    for place, name in enumerate(names):
        open_incidents(name, time=START + 1_000 * place)
        daemon.answer(f"of-{name}", "acknowledged")
    page.evaluate("refresh()")
    expect(page.locator("#headline")).to_contain_text("All acknowledged")
    silence = page.locator("#incidents button[name=silence][value=bee]")
    silence.focus()
    open_incidents("new", severity="warning", time=START + 9_000)
    expect(page.locator("#incidents > li").first.locator(".name")).to_have_text("new")
    expect(silence).to_be_focused()

    page.locator("#incidents > li").first.get_by_text("Acknowledge").dblclick()
    expect(page.locator("#headline")).to_contain_text("All acknowledged")
    assert {each["verdict"] for each in daemon.ask("incidents").body} == {"acknowledged"}

    for scheme in ("light", "dark"):  # By the formula of WCAG 2.
        page.emulate_media(color_scheme=scheme)
        shares = np.array(page.evaluate(CONTRASTS, KINDS)) / 255
        linear = np.where(shares <= 0.04045, shares / 12.92, ((shares + 0.055) / 1.055) ** 2.4)
        light = linear @ [0.2126, 0.7152, 0.0722] + 0.05
        assert (light.max(axis=1) / light.min(axis=1)).min() >= 4.5


def test_a_silence_covers_what_was_meant_and_is_made_once(desk):
    daemon, page, open_incidents = desk

    def silenced():
        return sorted(each["match"] for each in daemon.ask("silences").body)

    daemon.play("kafka/idle", START + np.arange(3.0), np.ones(3))
    open_incidents("kafka/orders")
    open_incidents("mail", because="kafka/orders")
    press(page, "#incidents", "Silence")
    expect(page.locator("#fitting")).to_contain_text("This group's 2 streams")
    press(page, "#silence", "Silence")
    expect(page.locator("#rows").get_by_text("silenced")).to_have_count(2)
    assert silenced() == ["kafka/orders", "mail"]

    press(page, "#answers", "Silence")
    page.get_by_label("Streams, where").fill("kafka/* ")
    expect(page.locator("#fitting")).to_contain_text("It fits 2 streams")
    page.get_by_label("For, such as").fill("2")
    press(page, "#silence", "Silence")
    expect(page.locator("#silence .trouble")).to_have_text("Give a unit: 2m, 2h or 2d.")
    page.get_by_label("For, such as").fill("2h")
    page.evaluate("answers.form.requestSubmit(); answers.form.requestSubmit()")
    expect(page.locator("#rows").get_by_text("silenced")).to_have_count(3)
    assert silenced() == ["kafka/*", "kafka/orders", "mail"]


def test_an_answer_that_fails_is_named_and_a_changed_token_is_no_dead_daemon(desk):
    daemon, page, open_incidents = desk
    open_incidents("orders")
    expect(page.locator("#answers")).to_contain_text("Acknowledge")
    page.context.set_offline(True)
    press(page, "#answers", "Acknowledge")
    problem = page.locator("#troubles p").filter(has_text="on orders was not confirmed")
    expect(problem).to_contain_text("This device is offline")
    page.context.set_offline(False)
    problem.get_by_text("Dismiss").click()
    expect(page.locator("#troubles")).to_be_empty()
    assert daemon.ask("incidents").body[0]["verdict"] is None

    daemon.token[0] = "first"
    page.goto(page.url.replace("//", "//me:first@"))
    expect(page.locator("#name")).to_have_text("orders")
    daemon.token[0] = "second"
    expect(page.locator("#troubles")).to_contain_text("The token has changed")
