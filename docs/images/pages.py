"""Make page.png and report.png from simulated queues: `python -m docs.images.pages`.

Needs Chromium.
"""

import io
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image

from benchmarks.browsers import chromium
from benchmarks.speed.daemon_load import await_samples
from queuewatch import Engine
from queuewatch.process.child import Child
from queuewatch.sim.production.model import EPOCH, Fault, Queue
from queuewatch.sim.production.shapes import SHAPES
from queuewatch.stream.daemon.sources.sender import Sender
from queuewatch.stream.durations import DAY, HOUR, MINUTE
from queuewatch.web.report import Section, write_report

ORDERS, INVOICES = "kafka/billing/orders", "rabbitmq/invoices"
STREAMS = {
    ORDERS: "stream consumer",
    INVOICES: "nightly job",
    "redis/thumbnails": "autoscaled pool",
}
OUTAGE = Fault("consumers_stopped", 15 * DAY + 11 * HOUR, 25 * MINUTE)


def feed(name: str, start: float, end: float, failing: str = ORDERS):
    samples = Queue(SHAPES[STREAMS[name]], 16, seed=1).run(OUTAGE if name == failing else None)
    part = slice(*np.searchsorted(samples.time, [EPOCH + start, EPOCH + end]))
    flows = {"arrived": samples.arrived[part], "completed": samples.completed[part]}
    return samples.time[part], samples.length[part], flows


def photograph(browser, url: str, name: str, height: int) -> None:
    with browser.new_page(viewport={"width": 1280, "height": height}, timezone_id="UTC") as page:
        page.goto(url)
        page.wait_for_selector("#events button")
        picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    few_colours = picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1)
    few_colours.save(Path(__file__).with_name(name), optimize=True)


def live_page(browser) -> None:
    with Child() as daemon, Sender(daemon.listen) as sender:
        feeds = [(name, *feed(name, 0, OUTAGE.start + 14 * MINUTE)) for name in STREAMS]
        sender.play(feeds)
        await_samples(daemon, sum(len(times) for _, times, *_ in feeds))
        photograph(browser, daemon.http, "page.png", 768)


def report(browser) -> None:
    """The last two days of a stream that has learned its nightly job."""
    excused = []
    engine = Engine(on_excused=excused.append)
    times, values, flows = feed(INVOICES, 0, 14 * DAY, INVOICES)
    engine.feed(INVOICES, times, values, **flows)
    excused.clear()
    times, values, flows = feed(INVOICES, 14 * DAY, 16 * DAY, INVOICES)
    judged = np.zeros((len(times), 3))
    events, trace = engine.trace(INVOICES, times, values, judged=judged, **flows)
    beside = flows | {"usual_low": judged[:, 0], "usual_high": judged[:, 1]}
    made = events, trace, engine.status(INVOICES), excused, beside
    section = Section(INVOICES, times, values, *made)
    with TemporaryDirectory() as folder:
        path = Path(folder, "report.html")
        write_report(path, [section], title="A simulated queue")
        photograph(browser, path.as_uri(), "report.png", 1000)


if __name__ == "__main__":
    with chromium() as browser:
        live_page(browser)
        report(browser)
