import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from queuewatch.stream.daemon.monitoring.view import Health
from queuewatch.stream.views import GAUGES

ODD_NAMES = ['say "hi"', "back\\slash\\n", "two\nlines", "a{b=c},d", "ünï 队列"]


def scrape(get, query=""):
    """Values by name and label values, as prometheus_client's own parser reads them."""
    families = list(text_string_to_metric_families(get(f"/metrics{query}").text))
    assert len({family.name for family in families}) == len(families)
    return {
        (sample.name.removeprefix("queuewatch_"), *dict(sorted(sample.labels.items())).values()): (
            sample.value
        )
        for family in families
        for sample in family.samples
    }


def feed(view, name, samples):
    values = np.random.default_rng(1).poisson(5, samples).astype(float)
    view.engine.feed(name, np.arange(float(samples)), values)


def test_counters_start_at_zero_and_follow_the_daemon(view, get):
    series = [("samples_total",), ("rejected_total", "bad_time"), ("events_total", "alarm")]
    assert [scrape(get)[key] for key in series] == [0, 0, 0]
    view.samples, view.rejected["bad_time"], view.event_counts["alarm"] = 12_345_678_901, 2, 3
    view.lag, view.reload_problem = 1.5, "line 3"
    metrics = scrape(get)
    assert [metrics[key] for key in series] == [12_345_678_901, 2, 3]
    assert metrics["lag_seconds",] == 1.5
    assert metrics["config_last_reload_successful",] == 0


def test_a_dead_sink_shows(view, get):
    view.parts += [
        Health(kind="source", name="main", last_success=5.0),
        Health(kind="sink", name="main", problem="refused", failures=4, pending=7, dropped=1),
    ]
    metrics = scrape(get)
    assert (metrics["part_up", "source", "main"], metrics["part_up", "sink", "main"]) == (1, 0)
    assert metrics["part_failures_total", "sink", "main"] == 4
    assert metrics["part_last_success_timestamp_seconds", "source", "main"] == 5
    assert metrics["sink_pending_events", "main"] == 7
    assert metrics["sink_dropped_events_total", "main"] == 1


def test_each_stream_has_its_state_under_its_exact_name(view, get):
    for name in ODD_NAMES:
        feed(view, name, 20)
    feed(view, "old", 20_000)
    metrics, old = scrape(get), view.engine.status("old")
    for name in ODD_NAMES:
        assert metrics["stream_state", "learning", name] == 1
        progress = metrics["stream_learning_progress", name]
        assert abs(progress - view.engine.status(name).progress) < 1e-3
    assert metrics["streams", "learning"] == len(ODD_NAMES)
    assert metrics["stream_state", old.state, "old"] == 1
    assert abs(metrics["stream_score", "old"] - old.score) < 1e-3
    assert ("stream_learning_progress", "old") not in metrics


def test_severity_and_gauges_have_series_only_where_they_are_known(view, get):
    for name in ("bad", "plain"):
        feed(view, name, 20)
    overview = view.engine.overview()
    view.engine.overview = lambda: overview
    overview.severity[:] = 2, -1
    for number, name in enumerate(GAUGES):
        overview.gauges[name][:] = number - 0.5, np.nan
    metrics = scrape(get)
    assert metrics["stream_severity", "critical", "bad"] == 1
    names = ["growth", "wait_seconds", "drained_in_seconds", "limit_in_seconds"]
    names += ["arrival_rate", "completion_rate"]
    assert [metrics[f"stream_{name}", "bad"] for name in names] == list(np.arange(6) - 0.5)
    plain = {key[0] for key in metrics if "plain" in key}
    assert plain == {"stream_state", "stream_learning_progress"}


def test_the_series_of_single_streams_can_be_limited_by_state(view, get):
    feed(view, "new", 20)
    assert ("stream_state", "learning", "new") in scrape(get, "?state=learning")
    for query in ("?state=alarm,stale", "?state="):
        metrics = scrape(get, query)
        assert not any("new" in key for key in metrics)
        assert metrics["streams", "learning"] == 1


def test_dropped_samples_are_counted_by_reason(view, get):
    series = [("dropped_samples_total", reason) for reason in ("late", "stray", "no_value")]
    assert [scrape(get)[key] for key in series] == [0, 0, 0]
    feed(view, "q", 50)
    view.engine.feed("q", [10, 11, 12, 1e6, 50, 51], [5, 5, 5, 5, np.nan, np.nan])
    view.engine.remove("q")
    assert [scrape(get)[key] for key in series] == [3, 1, 2]
