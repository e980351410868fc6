import pytest

from queuewatch import Engine
from queuewatch.web.picture import main_lines
from queuewatch.web.section import Section
from tests.outages import STOPS, outage


@pytest.mark.parametrize("stopped_for", [60, 100, 140])
def test_the_rates_reach_the_last_sample_and_show_a_stop_at_once(stopped_for):
    engine, (times, values, flows) = Engine(), outage(STOPS + stopped_for)
    events = engine.feed("q", times, values, **flows)
    *points, trace = engine.recent("q")
    lines = main_lines(Section("q", *points, events, trace, engine.status("q")))
    arrivals, completions = lines["arrival_rate"], lines["completion_rate"]
    assert (completions.time[-1], completions.value[-1]) == (times[-1], 0)
    assert arrivals.value[-1] == pytest.approx(50, rel=0.1)
