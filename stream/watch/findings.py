"""Events as kernels hand them over: numbers, which `wording` turns into words."""

import math
from typing import Any, TypeAlias, get_args

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.copying import clear_record, copy_record
from queuewatch.stream.events import Cause
from queuewatch.stream.views import SEVERITIES

TYPES = ("alarm", "recovered", "settled", "stale", "stuck", "resumed", "recurring", "excused")
ALARM, RECOVERED, SETTLED, STALE, STUCK, RESUMED, NOW_RECURRING, EXCUSED_BACKLOG = range(len(TYPES))

# The `cause` of STALE: no sample comes, or all are too old, or none has a value.
SILENCE, ALL_LATE, NO_VALUES = range(3)

INFO, WARNING, CRITICAL = range(len(SEVERITIES))

CAUSES: tuple[Cause, ...] = get_args(Cause)
(
    MORE_TRAFFIC,
    LESS_TRAFFIC,
    SLOWER_SERVICE,
    FASTER_SERVICE,
    CHANGED_VARIABILITY,
    GROWING_BACKLOG,
    SPIKE,
    DIP,
    UNKNOWN,
    CONSUMERS_STOPPED,
    PRODUCERS_STOPPED,
    OVER_LIMIT,
    MESSAGES_LOST,
    PARTITION_STUCK,
    DEAD_LETTERS,
) = range(len(CAUSES))

# What the control charts have found.
_SIGNAL = {
    "index": "i8",
    "change_index": "i8",
    "rising": "?",
    "seasonal": "?",
    "statistic": "i8",
    "cause": "i8",
    "before": "f8",
    "after": "f8",
    "wafm_before": "f8",
    "wafm_after": "f8",
}
SIGNAL = record(**_SIGNAL)

# The fields of an alarm that are NaN when they are not known.
FIGURES = (
    "length",
    "growth",
    "wait",
    "drained_in",
    "limit_in",
    "arrival_rate",
    "completion_rate",
    "extra_capacity",
    "extra_consumers",
)
FINDING = record(
    **_SIGNAL,
    **dict.fromkeys(FIGURES, "f8"),
    row="i8",
    type="i8",
    time="f8",
    change_time="f8",
    incident="f8",  # The time at which it opened.
    severity="i8",
    max_length="f8",  # The limit that was passed; the other is NaN.
    max_wait="f8",
    period="f8",  # The hours after which a recurring backlog comes again; zero if at any time.
)

# Kernels hand over when half of this is used. No one sample can raise the other half: it releases
# a bounded number of held samples, and the points that fill a gap are all alike.
_CAPACITY = 1024
FINDINGS = record(count="i8", row="i8", list=(FINDING, _CAPACITY))


Finding: TypeAlias = dict[str, Any]


def collect(findings: Record) -> list[Finding]:
    """Take out what the kernels have found."""
    if not findings["count"]:
        return []
    found, findings["count"] = findings["list"][: findings["count"]].tolist(), 0
    return [dict(zip(FINDING.names or (), finding, strict=True)) for finding in found]


@routine
def nearly_full(findings: Record) -> bool:
    return bool(findings.count >= _CAPACITY // 2)


@routine
def begin_finding(finding: Record, time: float, index: int) -> None:
    clear_record(finding)
    finding.time = finding.change_time = time
    finding.index = finding.change_index = index
    finding.length = finding.growth = finding.wait = finding.drained_in = math.nan
    finding.limit_in = finding.arrival_rate = finding.completion_rate = math.nan
    finding.extra_capacity = finding.extra_consumers = finding.incident = math.nan


@routine
def report(findings: Record, finding: Record, kind: int) -> None:
    finding.row, finding.type = findings.row, kind
    if findings.count < _CAPACITY:
        copy_record(findings.list[findings.count], finding)
        findings.count += 1
