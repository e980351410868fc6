"""Events as kernels hand them over: numbers, which `wording` turns into words."""

from typing import Any, TypeAlias, get_args

from queuewatch.detectors.arrays import Record, record
from queuewatch.detectors.compiled import routine
from queuewatch.detectors.copying import copy_record
from queuewatch.stream.events import Cause

TYPES = ("alarm", "recovered", "settled", "stale", "stuck", "resumed")
ALARM, RECOVERED, SETTLED, STALE, STUCK, RESUMED = range(len(TYPES))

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
) = range(len(CAUSES))

FINDING = record(
    row="i8",
    type="i8",
    index="i8",
    change_index="i8",
    rising="?",
    seasonal="?",
    statistic="i8",
    cause="i8",
    before="f8",
    after="f8",
    wafm_before="f8",
    wafm_after="f8",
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
def report(findings: Record, finding: Record, kind: int, index: int) -> None:
    finding.row, finding.type, finding.index = findings.row, kind, index
    if findings.count < _CAPACITY:
        copy_record(findings.list[findings.count], finding)
        findings.count += 1
