"""The kernels' own median, against the library's."""

import itertools
import statistics

from queuewatch.detectors.compiled import kernel
from queuewatch.detectors.ranks import median_of_five


@kernel
def _median(a, b, c, d, e):
    return median_of_five(a, b, c, d, e)


def test_the_median_of_five_is_right_in_every_order_and_with_ties():
    for values in itertools.product(range(5), repeat=5):
        assert _median(*map(float, values)) == statistics.median(values)
