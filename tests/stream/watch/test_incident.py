"""The incident's transitions, row by row."""

import itertools

import numpy as np
import pytest

from queuewatch.detectors.compiled import kernel
from queuewatch.stream.watch.fields import new_scratch
from queuewatch.stream.watch.findings import (
    ALARM,
    CRITICAL,
    RECOVERED,
    SETTLED,
    WARNING,
    collect,
)
from queuewatch.stream.watch.incident import INCIDENT, Evidence, Phase, advance

# A row for each phase, and a column for each kind of evidence. A cell is the next phase, with
# "!" for an alarm, "+" for a recovery and "=" for a settling. A dot changes nothing.
EXPECTED = """
           CHANGE    FURTHER_CHANGE  RETURN  BACKLOG    DIP      OVER   EASED    LASTED
CALM       CHANGED!  CHANGED!        .       PILED_UP!  DIPPED!  .      .        .
CHANGED    .         CHANGED!        CALM+   PILED_UP!  .        .      .        SETTLED=
PILED_UP   .         .               .       PILED_UP!  .        CALM+  CHANGED  SETTLED=
DIPPED     .         DIPPED!         .       PILED_UP!  .        CALM+  .        SETTLED=
SETTLED    CHANGED!  .               CALM+   PILED_UP!  DIPPED!  .      .        .
"""
MARKS = {ALARM: "!", RECOVERED: "+", SETTLED: "="}


@kernel
def _advance(incidents, evidence, scratches):
    advance(incidents[0], evidence, scratches[0].finding, scratches[0].findings)


def tell(incident, evidence, time=0.0, severity=WARNING):
    scratch = new_scratch()
    scratch["finding"]["time"], scratch["finding"]["severity"] = time, severity
    _advance(incident, evidence.value, scratch)
    return list(collect(scratch["findings"][0]))


@pytest.mark.parametrize(("phase", "evidence"), list(itertools.product(Phase, Evidence)))
def test_each_transition(phase, evidence):
    header, *rows = (line.split() for line in EXPECTED.strip().splitlines())
    cell = next(row[1:] for row in rows if row[0] == phase.name)[header.index(evidence.name)]
    incident = np.zeros(1, INCIDENT)
    incident["phase"] = phase
    marks = "".join(MARKS[each["type"]] for each in tell(incident, evidence))
    assert Phase(incident["phase"][0]).name + marks == cell.replace(".", phase.name)


def test_an_incident_keeps_its_name_and_its_severity_until_it_ends():
    incident = np.zeros(1, INCIDENT)
    steps = [(Evidence.BACKLOG, WARNING), (Evidence.BACKLOG, CRITICAL)] * 2
    steps += [(Evidence.OVER, WARNING), (Evidence.BACKLOG, WARNING)]
    told = [tell(incident, what, 10.0 + at, how)[0] for at, (what, how) in enumerate(steps)]
    assert [each["incident"] for each in told] == [10] * 5 + [15]
    severities = [each["severity"] for each in told if each["type"] == ALARM]
    assert severities == [WARNING, CRITICAL, CRITICAL, CRITICAL, WARNING]
