"""Make report.png from a simulated queue: `python -m docs.images.report`. Needs Chromium."""

import io
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image

from benchmarks.browsers import chromium
from queuewatch import Engine, Settings
from queuewatch.sim import Exponential, Regime, simulate
from queuewatch.stream.durations import HOUR
from queuewatch.web.report import Section, write_report

START = datetime(2026, 3, 2, 6, tzinfo=UTC).timestamp()
INTERVAL = 2.0
# From which hour on, jobs arriving a second, and seconds that each takes.
DAY = [(0, 0.12, 4.0), (5, 0.2, 4.0), (7, 0.12, 4.0), (10, 0.12, 6.8), (11.5, 0.12, 4.0)]


def main() -> None:
    regimes = [
        Regime(start=hour * HOUR, arrival_rate=rate, service=Exponential(mean=service))
        for hour, rate, service in DAY
    ]
    values = simulate(regimes, duration=14 * HOUR, seed=1).sample(INTERVAL)
    times = START + INTERVAL * np.arange(len(values))
    engine = Engine(Settings(learn=2 * HOUR))
    events, trace = engine.trace("orders", times, values)
    section = Section("orders", times, values, events, trace, engine.status("orders"))
    with TemporaryDirectory() as folder, chromium() as browser:
        report = Path(folder, "report.html")
        write_report(report, [section], title="A simulated queue")
        page = browser.new_page(viewport={"width": 1280, "height": 800})
        page.goto(report.as_uri())
        page.wait_for_selector("#spectrum .js-line")
        picture = Image.open(io.BytesIO(page.screenshot(full_page=True))).convert("RGB")
    few_colours = picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1)
    few_colours.save(Path(__file__).with_suffix(".png"), optimize=True)


if __name__ == "__main__":
    main()
