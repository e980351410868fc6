import pytest

from queuewatch import InputError
from queuewatch.sim.evaluation import SUITES, read_scenario

MODEL = """
duration = "4h"
interval = 2
[[regime]]
arrival_rate = 0.5
[[regime]]
start = "90m"
arrival_rate = 0.9
"""


def read(tmp_path, text, **given):
    (tmp_path / "case.toml").write_text(text)
    return read_scenario(tmp_path / "case.toml", given)


def test_a_plain_model_is_a_scenario(tmp_path):
    scenario = read(tmp_path, MODEL)
    assert (scenario.queue.change, scenario.learn, scenario.false_alarm_every) == (
        5400,
        3600,
        18000,
    )
    assert len(scenario.draw(scenario.duration, 0)["lengths"]) == 7200


def test_flags_override_the_file(tmp_path):
    scenario = read(tmp_path, f'{MODEL}[evaluate]\nlearn = "10m"\nfalse_alarm_every = 9', learn=60)
    assert (scenario.learn, scenario.false_alarm_every) == (60, 9)


def test_one_station_of_a_network_is_watched(tmp_path):
    text = """
    duration = 50_000
    evaluate.station = "back"
    station.front = [{ arrival_rate = 0.8, routes = { back = 0.25 } }]
    station.back = [{}, { start = 45_000, service = { mean = 2 } }]
    """
    lengths = read(tmp_path, text).unchanged().draw(50_000, 0)["lengths"]
    assert lengths.mean() == pytest.approx(0.2 / 0.8, rel=0.1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MODEL + "[evaluate]\nlearn = '2h'", "comes before learning ends"),
        (MODEL + "[evaluate]\nlearn = true", "learn must be a number"),
        (MODEL + "[evaluate]\nlern = 1", "did you mean 'learn'"),
        (MODEL + "[evaluate]\ncause = 'gremlins'", "unknown cause"),
        (MODEL + "[evaluate]\nfalse_alarm_every = '1000d'", "the limit is 5,000,000"),
        (MODEL + "[evaluate]\nfalse_alarm_every = 0", "at least two intervals"),
        (MODEL.replace("4h", "1h"), "lengthen the duration"),
        (MODEL.replace('duration = "4h"', ""), "duration is missing"),
    ],
)
def test_a_bad_scenario_is_explained(tmp_path, text, message):
    with pytest.raises(InputError, match=f"case.toml: .*{message}"):
        read(tmp_path, text)


def test_runs_depend_on_the_seed_and_not_on_what_the_detector_is_told(tmp_path):
    def run(seed, **given):
        return read(tmp_path, MODEL, **given).draw(500, seed)["lengths"].tolist()

    assert run(1) == run(1, false_alarm_every=999) != run(2)


def test_the_suites_have_their_documented_sizes():
    assert (len(set(SUITES["delay"])), len(set(SUITES["false-alarms"]))) == (16, 21)
