"""The judge: queuewatch and its peers on the same feeds, at the same rate of false alarms."""

from queuewatch.sim.evaluation.contest import CURVE, Evaluation, evaluate
from queuewatch.sim.evaluation.incidents import LabelledFeed, changes_in, with_changes, with_labels
from queuewatch.sim.evaluation.labelled import FileEvaluation, evaluate_files
from queuewatch.sim.evaluation.peers import STANDARD_PEERS, find_peer
from queuewatch.sim.evaluation.scenarios import Network, Scenario, read_scenario
from queuewatch.sim.evaluation.suites import SUITES
from queuewatch.sim.evaluation.workers import Workers

__all__ = [
    "CURVE",
    "STANDARD_PEERS",
    "SUITES",
    "Evaluation",
    "FileEvaluation",
    "LabelledFeed",
    "Network",
    "Scenario",
    "Workers",
    "changes_in",
    "evaluate",
    "evaluate_files",
    "find_peer",
    "read_scenario",
    "with_changes",
    "with_labels",
]
