"""The kinds of healthy queue that the suite `production` is made of."""

from dataclasses import dataclass

from queuewatch.stream.durations import DAY, HOUR, MINUTE

WEEK = 7 * DAY


@dataclass(frozen=True)
class Job:
    """`size` seconds of full capacity, put in over `lasts`, at `at` into each period."""

    every: float
    at: float
    size: float
    lasts: float = 0


@dataclass(frozen=True, kw_only=True)
class Shape:
    """A healthy queue. Times are in seconds.

    Attributes:
        rate: Arrivals a second at the busiest time of a working day.
        headroom: Full capacity, over that rate.
        interval: The time between samples.
        night, weekend: The share of the traffic that is left then.
        noise: How far the traffic wanders over minutes and over days, as a share of itself.
        service: The time that a job takes once it has a consumer.
        held: Every job must wait this long first, as retries and reminders do.
        floor: Jobs that count in the length and are never served.
        jobs: Scheduled work.
        bursts: Bursts a day, at random times. Their sizes have a Pareto tail.
        pauses: Deploys and rebalances a day. Each stops the consumers for about a minute.
        wakes_every: The consumers take what has arrived only this often.
        commits_every: Completions are shown only this often.
        scales_at: The length at which an autoscaler asks for full capacity.
        lost: The share of samples that go missing.
        resets: How many times a day both counters start again from zero.
    """

    rate: float
    headroom: float
    interval: int
    night: float = 0.25
    weekend: float = 0.5
    noise: float = 0.07
    service: float = 1.0
    held: float = 0
    floor: int = 0
    jobs: tuple[Job, ...] = ()
    bursts: float = 0
    pauses: float = 0
    wakes_every: float = 0
    commits_every: float = 0
    scales_at: float = 0
    lost: float = 0
    resets: float = 0


SHAPES = {
    "web workers": Shape(rate=40, headroom=1.8, interval=15, lost=0.01, resets=0.5),
    "near capacity": Shape(rate=8, headroom=1.2, interval=30, night=0.5, weekend=0.8),
    "stream consumer": Shape(rate=5000, headroom=2.5, interval=10, commits_every=25, pauses=3),
    "autoscaled pool": Shape(rate=60, headroom=3, interval=20, night=0.1, scales_at=6000),
    "hourly job": Shape(rate=12, headroom=3, interval=30, jobs=(Job(HOUR, 5 * MINUTE, 400, 60),)),
    "nightly job": Shape(rate=25, headroom=2, interval=60, jobs=(Job(DAY, HOUR, HOUR, 900),)),
    "weekly job": Shape(
        rate=15, headroom=2, interval=60, jobs=(Job(WEEK, 5 * DAY + 3 * HOUR, 3 * HOUR, 1800),)
    ),
    "standing floor": Shape(rate=10, headroom=2, interval=30, service=4, floor=25_000),
    "delayed jobs": Shape(rate=6, headroom=2.5, interval=30, held=10 * MINUTE),
    "heavy-tailed bursts": Shape(rate=30, headroom=2.5, interval=15, bursts=20),
    "batch loader": Shape(rate=150, headroom=12, interval=30, wakes_every=10 * MINUTE),
    "trickle": Shape(rate=0.05, headroom=10, interval=60, night=0.4, service=8),
}
