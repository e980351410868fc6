import numpy as np
import pytest

from queuewatch import InputError
from queuewatch.stream.files import ReadOptions, read


@pytest.mark.parametrize(
    ("name", "streams", "samples", "first"),
    [
        ("call-centre/january.csv", 1, 44_640, 915_148_800),
        ("cloud-gauges/unavail-01.csv", 1, 15_840, 1_524_614_400),
        ("exports/grafana-bom.csv", 1, 480, 1_660_570_125),
        ("exports/grafana-resaved-in-spreadsheet.csv", 2, 1_953, 1_612_558_800),
        ("exports/grafana-series-as-rows.csv", 1, 399, 1_463_657_787),
        ("exports/influx-annotated.csv", 2, 4, 1_582_669_077),
        ("exports/prometheus-matrix-wrapped.json", 1, 64, 1_621_012_384.232),
        ("exports/telegraf-rabbitmq.lp", 49, 49, 1_493_684_035),
        ("kafka-lag/rd_q1_HPA_70.csv", 9, 9 * 561, 1_665_069_250),
    ],
)
def test_with_no_options(real_data, name, streams, samples, first):
    feeds = read(real_data / name).feeds
    assert (len(feeds), sum(len(feed.times) for feed in feeds)) == (streams, samples)
    assert feeds[0].times[0] == first


def test_a_single_scrape(real_data):
    with pytest.raises(InputError, match="single scrape"):
        read(real_data / "exports/openmetrics.txt")


def test_the_calls_give_the_published_number_in_system(real_data):
    [counted] = read(real_data / "call-centre/january-calls.csv", ReadOptions(interval=60)).feeds
    [published] = read(real_data / "call-centre/january.csv").feeds
    assert np.array_equal(counted.times, published.times[: len(counted.times)])
    assert np.array_equal(counted.values, published.values[: len(counted.times)])
