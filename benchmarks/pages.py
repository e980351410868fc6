"""What the HTTP side and the report cost at size: `python -m benchmarks.pages`.

Needs Chromium and 3 GB of memory. All times are CPU time, so other work disturbs them little.
"""

import asyncio
import time
import urllib.request
from pathlib import Path
from tempfile import TemporaryDirectory

import click
import numpy as np
from prometheus_client import CollectorRegistry, Gauge, generate_latest

from benchmarks.browsers import chromium
from benchmarks.tables import markdown, show
from queuewatch import Engine, Event, Settings
from queuewatch.sim import Regime, simulate
from queuewatch.stream.daemon.desk import Desk
from queuewatch.stream.daemon.incidents.silences import MOST_SILENCES
from queuewatch.stream.daemon.monitoring.view import DaemonView
from queuewatch.stream.daemon.store.database import Record
from queuewatch.web.report import Section, write_report
from queuewatch.web.server import serve

STREAMS, INCIDENTS = 100_000, 10_000
START = 1_700_000_000.0
PATHS = (
    "metrics",
    "api/streams",
    "api/incidents",
    "page/overview?limit=50",
    "page/overview?limit=50&search=eu+77",
)


def fleet() -> DaemonView:
    engine, random = Engine(Settings(interval=1, learn=100)), np.random.default_rng(1)
    for number in range(STREAMS):
        name = f"kafka/eu-west/group-{number}/orders"
        engine.feed(name, START + np.arange(300), random.poisson(9, 300))
    return DaemonView(engine=engine, not_ready=None)


async def fetch(url: str) -> tuple[int, float, float]:
    """Bytes, the loop's time in all, and its longest step. The client has a thread of its own."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    body = asyncio.ensure_future(asyncio.to_thread(lambda: opener.open(url).read()))
    turns = [time.thread_time()]
    while not body.done():
        await asyncio.sleep(0)
        turns.append(time.thread_time())
    steps = np.diff(turns)
    return len(body.result()), steps[steps > 2e-4].sum(), steps.max()  # Idle turns do not count.


def troubled(view: DaemonView) -> Desk:
    """A desk with `INCIDENTS` open incidents, and as many silences as it allows."""
    desk, names = Desk(view), list(view.engine.rows)[:INCIDENTS]
    for number, name in enumerate(names):
        alarm = Event(type="alarm", id=str(number), stream=name, time=START, summary="It grew.")
        desk.incidents.follow(Record(number, START, True, alarm))
    for number in range(MOST_SILENCES):
        desk.silence(f"kafka/*/group-{10 * number}/*", 3_600)
    return desk


async def server_rows(view: DaemonView) -> list[list[str]]:
    rows = []
    async with serve(view, "127.0.0.1", 0, desk=troubled(view)) as (host, port):
        for path in PATHS:
            runs = [await fetch(f"http://{host}:{port}/{path}") for _ in range(5)]
            size, total, longest = np.median(runs, axis=0)
            rows.append([f"`/{path}`", _size(size), _ms(total), _ms(longest)])
    registry = CollectorRegistry()
    for name in ("state", "score"):
        gauge = Gauge(f"queuewatch_stream_{name}", "", ["stream"], registry=registry)
        for stream in view.engine.rows:
            gauge.labels(stream).set(0.25)
    started = time.thread_time()
    size, taken = len(generate_latest(registry)), _ms(time.thread_time() - started)
    return [*rows, ["Two series a stream through `prometheus_client`", _size(size), taken, taken]]


def report_row(browser, folder: Path, streams: int, samples: int) -> list[str]:
    engine, sections = Engine(), []
    regimes = [Regime(arrival_rate=0.6), Regime(start=samples / 2, arrival_rate=0.8)]
    for seed in range(streams):
        name, values = f"q{seed}", simulate(regimes, duration=samples, seed=seed).sample(1.0)
        times = START + np.arange(len(values))
        events, trace = engine.trace(name, times, values)
        sections.append(Section(name, times, values, events, trace, engine.status(name)))
    path, started = folder / f"{streams}-{samples}.html", time.process_time()
    write_report(path, sections)
    written = time.process_time() - started
    with browser.new_page(viewport={"width": 1500, "height": 950}) as page:
        tools = page.context.new_cdp_session(page)
        tools.send("Performance.enable", {"timeDomain": "threadTicks"})

        def busy() -> float:
            metrics = tools.send("Performance.getMetrics")["metrics"]
            return next(each["value"] for each in metrics if each["name"] == "TaskDuration")

        page.goto(path.as_uri())
        page.wait_for_selector("#events li")
        opening = busy()
        page.evaluate("panel.look({since: panel.range[0] + 100, until: panel.range[1]})")
        zooming = busy() - opening
    times_taken = map(_ms, (written, opening, zooming))
    title = f"{streams:,} stream{'s' * (streams > 1)} of {samples:,} samples"
    return [title, _size(path.stat().st_size), *times_taken]


def _size(size: float) -> str:
    return f"{size / 1e6:.1f} MB" if size > 1e5 else f"{size / 1e3:.0f} KB"


def _ms(seconds: float) -> str:
    return f"{1000 * seconds:,.0f} ms"


def largest(answers: list[list[str]], reports: list[list[str]]) -> str:
    """The answers that list everything or have the longest step, and the two largest reports."""
    ours = answers[: len(PATHS)]
    worst = max(ours, key=lambda row: int(row[-1].removesuffix(" ms").replace(",", "")))
    shown = [row for row in ours if row in (*ours[:3], worst)]
    sizes = f"{STREAMS:,} streams, {INCIDENTS:,} incidents and {MOST_SILENCES:,} silences"
    rows = [[f"{path}, {sizes}", *figures, ""] for path, *figures in shown]
    rows += [
        [f"A report on {streams}", size, writing, "", opening]
        for streams, size, writing, opening, _ in reports[-2:]
    ]
    return markdown(["What", "Size", "Time to write", "Longest step", "Time to open"], rows)


@click.command()
@click.option("--write", is_flag=True, help="Rewrite the table of docs/web.md.")
def main(write: bool) -> None:
    answers = asyncio.run(server_rows(fleet()))
    click.echo(markdown([f"With {STREAMS:,} streams", "Size", "In all", "Longest step"], answers))
    with TemporaryDirectory() as folder, chromium() as browser:
        sizes = (1, 10_000), (1, 1_000_000), (1, 10_000_000), (1_000, 10_000)
        reports = [report_row(browser, Path(folder), *size) for size in sizes]
    click.echo(markdown(["Report", "File", "Writing", "Opening", "A zoom"], reports))
    show({"cost": largest(answers, reports)}, "web.md", write=write)


if __name__ == "__main__":
    main()
