"""Watch a queue from Python: first one sample at a time, then a whole array at once.

The arrival rate of a simulated queue goes from 0.6 to 0.8 and back.
Run: python examples/detector.py
"""

from queuewatch import Detector
from queuewatch.sim import Exponential, Regime, simulate

RATES = {0: 0.6, 6_000: 0.8, 12_000: 0.6}  # From each time on.

service = Exponential(mean=1)
regimes = [Regime(start=start, arrival_rate=rate, service=service) for start, rate in RATES.items()]
lengths = simulate(regimes, duration=18_000, seed=1).sample(1)
print("The traffic rises at sample 6,000 and falls back at 12,000.")

# Both settings count samples.
detector = Detector(false_alarm_every=100_000, learn=4_000)
for length in lengths:
    detector.update(length)
    if detector.drift_detected:
        event = detector.last_event
        print(f"{event.index:>6,} {event.type} {event.direction}: {event.summary}")

# A recording gives the same events, much faster.
events = detector.clone().update_many(lengths)
print("In one call:", ", ".join(f"{event.type} at {event.index:,}" for event in events))
