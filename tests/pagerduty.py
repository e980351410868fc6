"""A stand-in for PagerDuty's Events API v2 on loopback, which enforces its documented rules."""

import json
import time
from dataclasses import dataclass, field

from queuewatch.stream.daemon.setup import plan
from tests.daemons import Server

KEY = "0123456789abcdef0123456789abcdef"
SEVERITIES = "critical", "error", "warning", "info"


@dataclass
class Page:
    """One alert, which wakes somebody once, however many triggers it has."""

    key: str
    triggers: list[dict] = field(default_factory=list)
    open: bool = True


class PagerDuty(Server):
    """`calls` are allowed in any `period`. Leaving it fails the test if a rule was broken."""

    def __init__(self, calls=120, period=60):
        super().__init__(self.enqueue)
        self.pages, self.actions, self.faults = [], [], []
        self._calls, self._period, self._times = calls, period, []

    def __exit__(self, *details):
        super().__exit__(*details)
        assert not self.faults

    def table(self, **details):
        return plan.PagerDuty(
            name="pager", routing_key=plan.Secret(KEY), url=plan.Url(self.url), **details
        )

    def enqueue(self, request):
        now, event = time.monotonic(), request.document
        self._times = [now, *(then for then in self._times if then > now - self._period)]
        if len(self._times) > self._calls:
            self.faults.append("too many calls")
            return 429, b""
        if faults := [rule for rule, kept in _rules(request).items() if not kept]:
            self.faults += faults
            return 400, json.dumps({"status": "invalid event", "errors": faults}).encode()
        key = event["dedup_key"]
        page = next((page for page in self.pages if page.key == key and page.open), None)
        if event["event_action"] == "trigger":
            if not page:
                self.pages.append(page := Page(key))
            page.triggers.append(event["payload"] | {"links": event.get("links")})
        elif page:  # The end of an alert that is not open is accepted, and ignored.
            page.open = False
        self.actions.append(event["event_action"])
        return 202, json.dumps({"status": "success", "dedup_key": key}).encode()


def _rules(request):
    event = request.document
    rules = {
        "path": (request.command, request.path) == ("POST", "/v2/enqueue"),
        "JSON": request.headers["Content-Type"] == "application/json",
        "size": int(request.headers["Content-Length"]) <= 512_000,
        "routing_key": event.get("routing_key") == KEY,
        "event_action": event.get("event_action") in ("trigger", "resolve"),
        "dedup_key": 0 < len(event.get("dedup_key", "").encode()) <= 255,
    }
    if event.get("event_action") != "trigger":
        return rules
    payload = event.get("payload", {})
    return rules | {
        "summary": 0 < len(payload.get("summary", "")) <= 1_024,
        "source": bool(payload.get("source")),
        "severity": payload.get("severity") in SEVERITIES,
        "links": all(link.get("href") for link in event.get("links", ())),
    }
