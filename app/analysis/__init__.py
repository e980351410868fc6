"""Offline analyses: is a queue really different, in which way, and how well is its mean known?

`compare` and `spectrum` take evenly spaced samples. `compare_feeds` and `feed_spectrum` take
what `queuewatch.stream.files.read` returns, and lay the grid themselves. The figures are in
`queuewatch.analysis.plots`, since matplotlib is slow to load.
"""

from queuewatch.analysis.feeds import compare_feeds, feed_spectrum, period_of
from queuewatch.analysis.verdicts import comparison_verdict, spectrum_verdict
from queuewatch.detectors.analysis.batch_tests import TwoSampleTest
from queuewatch.detectors.analysis.comparison import Comparison, compare
from queuewatch.detectors.analysis.cycles import Peak
from queuewatch.detectors.analysis.description import Spectrum, spectrum

__all__ = [
    "Comparison",
    "Peak",
    "Spectrum",
    "TwoSampleTest",
    "compare",
    "compare_feeds",
    "comparison_verdict",
    "feed_spectrum",
    "period_of",
    "spectrum",
    "spectrum_verdict",
]
