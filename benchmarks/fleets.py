"""The figures of docs/on-call.md: who is blamed, what that costs, and what one budget gives."""

import time
from collections import Counter

import click
import numpy as np

from benchmarks.tables import markdown, paragraph, show
from queuewatch import Engine, Event
from queuewatch.recorded.replay import in_order, replay
from queuewatch.sim.production.pages import pages_in
from queuewatch.stream.daemon.setup.rules import Rules
from queuewatch.stream.durations import DAY, HOUR, MINUTE, format_duration
from queuewatch.stream.fleet.culprits import Culprits
from queuewatch.stream.fleet.names import Profile
from queuewatch.stream.fleet.recent import tabulate
from tests.pipelines import START, chain, serve, traffic

PIPELINES, STAGES, LASTS = 60, 4, 1_800
STREAMS, TROUBLED = 10_000, 1_000
SHARERS, FAULTY, DAYS, LEARNING = 1_000, 100, 10, 7


def culprits(seed: int) -> str:
    """All fail within the same hour, so each has many strangers to be mistaken for."""
    rng, feeds, roles = np.random.default_rng(seed), [], {}
    seconds, first = int(2 * DAY), int(2 * DAY - 4 * HOUR)
    for number in range(PIPELINES):
        names, rate = [f"{number}/{stage}" for stage in "abcd"], 10 ** rng.uniform(0.7, 3)
        faulty, start = rng.integers(STAGES - 1), first + rng.integers(HOUR)
        stranger, share = f"{number}/stranger", rng.choice([0, 0, 0.5])
        faults = [(names[faulty], start, start + LASTS, share), (stranger, start, start + LASTS, 0)]
        for stages in (names, [stranger]):
            sampling = {"headroom": rng.uniform(2, 5, STAGES), "every": 30}
            feeds += chain(stages, traffic(rng, seconds, rate), faults, **sampling)
        roles |= {names[faulty]: ("culprit", None), stranger: ("stranger", None)}
        roles |= dict.fromkeys(names[faulty + 1 :], ("victim", names[faulty]))
    pages = pages_in(in_order(replay(feeds, Rules())), START + first)
    found = Counter(
        (
            roles[one.stream][0],
            "right" if one.because == roles[one.stream][1] else one.because and "wrong",
        )
        for one in pages
        if one.stream in roles
    )
    victims = sum(count for (role, _), count in found.items() if role == "victim")
    others = found.total() - victims
    return (
        f"In {PIPELINES} simulated pipelines that fail within one hour, each beside an unrelated "
        f"queue, {found['victim', 'right']} of {victims} victims' pages named the culprit and "
        f"{found['victim', 'wrong']} another queue. Of the other {others} pages, "
        f"{found['culprit', 'wrong'] + found['stranger', 'wrong']} blamed anyone."
    )


def cost(seed: int) -> str:
    """Pairs of stages, sampled every 15 s. Some first stages stop, within five minutes."""
    rng, steps, stop = np.random.default_rng(seed), 360, 280
    arrivals = rng.poisson(600 * rng.lognormal(0, 0.1, (STREAMS // 2, steps)))
    capacity = np.full(arrivals.shape, 2_000)
    for row in range(TROUBLED // 2):
        capacity[row, stop + row % 20 :] = 0
    passed = np.array(list(map(serve, arrivals, capacity)))
    arrived = np.vstack([arrivals, passed]).cumsum(1).astype(float)
    completed = np.vstack([passed, passed]).cumsum(1) - rng.poisson(20, arrived.shape).astype(float)
    engine, names = Engine(), [f"mq/{row}x" for row in range(STREAMS)]
    rows = np.array(list(map(engine.open, names)))
    finder, batches, named = Culprits(engine.rows, lambda _: Profile()), [], 0
    for step in range(steps):
        now, flows = (
            START + 15.0 * step,
            {"arrived": arrived[:, step], "completed": completed[:, step]},
        )
        samples = rows, np.full(STREAMS, now), arrived[:, step] - completed[:, step]
        # Each stream in trouble raises an alarm two minutes into it, whatever the engine would.
        due = range(step - stop - 8, TROUBLED // 2, 20) if 0 <= step - stop - 8 < 20 else ()
        alarms = [_alarm(names[row], now, "up") for row in due]
        alarms += [_alarm(names[STREAMS // 2 + row], now, "down") for row in due]
        started = time.process_time()
        engine.feed_rows(*samples, **flows)
        between = time.process_time()
        related = finder.relate(alarms, tabulate(*samples, flows))
        batches.append((between - started, time.process_time() - between))
        named += sum(
            one.because == names[row] for one, row in zip(related[len(due) :], due, strict=True)
        )
    detecting, relating = np.array(batches[1:]).T
    return (
        f"With {STREAMS:,} streams and {TROUBLED:,} in trouble, it added "
        f"{relating.sum() / detecting.sum():.0%} to the engine's CPU time, delayed a batch by at "
        f"most {relating.max():.2f} s of CPU, and was right for {named} of {TROUBLED // 2} victims."
    )


def _alarm(stream: str, now: float, direction: str) -> Event:
    return Event(type="alarm", id=stream, stream=stream, time=now, summary="", direction=direction)


def budget(seed: int) -> str:
    """Steady queues with consumers to spare, whose lengths are Poisson. Every alarm is false."""
    times = START + np.arange(0, DAYS * DAY, MINUTE)
    counted, rows = START + LEARNING * DAY, []
    after = times > counted + DAY
    for name, rules in {"none": Rules(), "1d": Rules(budget=DAY).shared_by(SHARERS)}.items():
        rng, false, delays = np.random.default_rng(seed), [], []
        for number in range(SHARERS):
            rate = 10 ** rng.uniform(0, 2)  # Jobs a second, of which each takes a second.
            lengths = rng.poisson(rate, len(times))
            false += _alarms(rules, times, lengths, counted)
            if number < FAULTY:
                stopped = rng.poisson(MINUTE * rate * after).cumsum()
                for more in (stopped, rng.poisson(rate / 5 * after)):
                    found = _alarms(rules, times, lengths + more, times[after][0])
                    delays.append(found[0].time - counted - DAY if found else np.inf)
        a_day = [f"{len(each) / (DAYS - LEARNING):.3g}" for each in (false, pages_in(false))]
        rows.append([name, *a_day, *map(_duration, np.median(np.reshape(delays, (-1, 2)), 0))])
    header = "Budget", "False alarms a day", "Of those, pages", "Delay, consumers stop"
    return markdown([*header, "Delay, length up by a fifth"], rows)


def _alarms(rules: Rules, times: np.ndarray, lengths: np.ndarray, since: float) -> list[Event]:
    events = Engine(rules).feed("queue", times, lengths)
    return [one for one in events if one.type == "alarm" and one.time >= since]


def _duration(seconds: float) -> str:
    return format_duration(MINUTE * round(seconds / MINUTE)) if seconds < DAY else "over a day"


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(["culprits", "budget"]))
@click.option("--seed", default=1, show_default=True)
@click.option("--write", is_flag=True, help="Rewrite the figures of docs/on-call.md.")
def main(parts: tuple[str, ...], seed: int, write: bool) -> None:
    """Measure these parts, or both."""
    studies = {"culprits": lambda it: paragraph(culprits(it), cost(it)), "budget": budget}
    show({name: studies[name](seed) for name in parts or studies}, "on-call.md", write=write)


if __name__ == "__main__":
    main()
