"""A stand-in for Prometheus whose clock the test moves, and whose faults it chooses."""

import json
import re
from urllib.parse import parse_qsl, urlsplit

import numpy as np

from tests.daemons import Server, until


class FakePrometheus(Server):
    """It knows selectors without labels, and `sum(...)` of one.

    `fault(metric, start, end)` may give an answer for a range in place of the true one.
    """

    def __init__(self, now, scrape_interval="1s"):
        super().__init__(self._answer)
        self.now, self.fault, self.polls, self.ranges = now, lambda *_: None, 0, []
        self._series, self._config = [], f"global:\n  scrape_interval: {scrape_interval}\n"

    def add(self, metric, times, values, late=0, **labels):
        """Each sample is written `late` seconds after its time."""
        known = ~np.isnan(values)
        self._series.append(({"__name__": metric, **labels}, times[known], values[known], late))

    def advance(self, *times):
        """Move the clock on, and at each time let a whole poll go by."""
        for self.now in times:
            polls = self.polls
            until(lambda polls=polls: self.polls > polls + 1)

    def _answer(self, request):
        url = urlsplit(request.path)
        asked = dict(parse_qsl(url.query))
        if url.path.endswith("config"):
            return success({"yaml": self._config})
        if asked["query"] == "time()":
            self.polls += 1
            return success({"result": [self.now, str(self.now)]})
        total, metric, span = re.fullmatch(
            r"(sum\()?([\w.]+)\)?(?:\[(\d+)ms])?", asked["query"]
        ).groups()
        series = [
            (labels, times[written], values[written])
            for labels, times, values, late in self._series
            if labels["__name__"] == metric and (written := times + late <= self.now).any()
        ]
        if not span and "step" not in asked:
            present = [labels for labels, times, _ in series if times[-1] > self.now - 300]
            return success({"result": [{"metric": {} if total else it} for it in present]})
        end = float(asked.get("end") or asked["time"])
        start = end - int(span) / 1000 if span else float(asked["start"])
        self.ranges.append((start, end))
        if answer := self.fault(metric, start, end):
            return answer
        if span:
            found = [(it, t[kept := (start <= t) & (t <= end)], v[kept]) for it, t, v in series]
        else:
            steps = np.arange(start, end + 1e-6, int(asked["step"][:-2]) / 1000)
            found = [_sum(series, steps, int(asked.get("lookback_delta", "300000ms")[:-2]) / 1000)]
        return matrix(found)


def _sum(series, steps, lookback):
    total, any_found = np.zeros(len(steps)), np.zeros(len(steps), bool)
    for _, times, values in series:
        last = times.searchsorted(steps, side="right") - 1
        found = (last >= 0) & (steps - times[last] < lookback)
        total, any_found = total + found * values[last], any_found | found
    return {}, steps[any_found], total[any_found]


def success(data, **more):
    return 200, json.dumps({"status": "success", "data": data, **more}).encode()


def matrix(found, **more):
    result = [
        {"metric": labels, "values": list(zip(times.tolist(), map(str, values), strict=True))}
        for labels, times, values in found
        if len(times)
    ]
    return success({"result": result}, **more)
