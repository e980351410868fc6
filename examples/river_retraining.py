"""Retrain a river classifier when `Detector` sees its error rate change.

The rule behind the labels changes twice. Run: python examples/river_retraining.py
"""

import random

from river import drift, metrics, naive_bayes

from queuewatch import Detector

SAMPLES_PER_RULE = 2_000


def labelled_jobs():
    """Jobs, and whether each was slow: first the large ones, then the small, then the remote."""
    rng = random.Random(1)
    for feature, sign in (("size", 1), ("size", -1), ("distance", 1)):
        for _ in range(SAMPLES_PER_RULE):
            job = {"size": rng.gauss(), "distance": rng.gauss()}
            yield job, sign * job[feature] + rng.gauss(sigma=0.3) > 0


def accuracy(model):
    metric = metrics.Accuracy()
    for job, slow in labelled_jobs():
        metric.update(slow, model.predict_one(job))
        model.learn_one(job, slow)
    return metric.get()


# river feeds the detector each prediction's error. A warning starts a second model in the
# background, and a drift puts that one in charge.
retrained = drift.DriftRetrainingClassifier(naive_bayes.GaussianNB(), drift_detector=Detector())

print(f"Accuracy without retraining: {accuracy(naive_bayes.GaussianNB()):.1%}")
print(f"Accuracy with retraining:    {accuracy(retrained):.1%}")
