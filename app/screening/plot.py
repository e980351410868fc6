"""A screening as a matplotlib figure."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from queuewatch.analysis.plots import BLUE, GREY, ORANGE, new_figure
from queuewatch.printing import printable
from queuewatch.sim.screening.results import Screening

_LONGEST_NAME = 40


def plot_screening(found: Screening, title: str = "") -> Figure:
    """The ranking, the spectral ratio with each factor's frequency marked, and the two runs."""
    height = 1 + 0.25 * len(found.factors)
    figure = new_figure(title, 5.5 + height)
    ranking, ratio, runs = figure.subplots(3, height_ratios=[height, 3, 2])
    _draw_ranking(ranking, found)
    _draw_ratio(ratio, found)
    times = np.arange(len(found.signal)) * found.interval
    runs.plot(times, found.noise, color=GREY, linewidth=0.7, label="Noise run")
    runs.plot(times, found.signal, color=BLUE, linewidth=0.7, label="Signal run")
    runs.set(xlabel="Seconds", xlim=(0, times[-1]))
    runs.set_title(_label(found.response, 100), parse_math=False)
    runs.legend(loc="upper right", ncols=2)
    return figure


def _draw_ranking(axes: Axes, found: Screening) -> None:
    places = np.arange(len(found.factors))
    axes.barh(
        places,
        [effect.amplitude for effect in found.factors],
        xerr=[effect.margin for effect in found.factors],
        color=[ORANGE if effect.significant else GREY for effect in found.factors],
    )
    names = [f"{rank}. {_label(each.name)}" for rank, each in enumerate(found.factors, start=1)]
    axes.set_yticks(places, names, parse_math=False)
    axes.invert_yaxis()
    axes.set_xlim(left=0)
    axes.set_title(f"Swing caused by each factor, with {100 * found.confidence:g}% margins")


def _draw_ratio(axes: Axes, found: Screening) -> None:
    frequencies = np.fft.rfftfreq(len(found.signal), found.interval)
    # Far enough to take in every square and interaction.
    shown = frequencies <= 2.2 / min(effect.period for effect in found.factors)
    axes.plot(frequencies[shown], found.spectral_ratio[shown], color=BLUE, linewidth=0.8)
    for rank, effect in enumerate(found.factors, start=1):
        spot = (1 / effect.period, effect.spectral_ratio)
        axes.plot(*spot, "o", color=ORANGE if effect.significant else GREY)
        axes.annotate(str(rank), spot, (0, 6), textcoords="offset points", ha="center")
    axes.margins(x=0, y=0.12)
    axes.set_ylim(bottom=0)
    axes.set(title="Spectral ratio: signal run over noise run", xlabel="Cycles per second")


def _label(name: str, width: int = _LONGEST_NAME) -> str:
    name = printable(name)
    return name if len(name) <= width else name[: width - 1] + "…"
