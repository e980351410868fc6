# Scales the consumers of one queue on what queuewatch says that it needs. See docs/review.md.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: orders-consumers
spec:
  scaleTargetRef:
    name: orders-consumers
  # Capacity is learned from consumers at work, so keep one. Until a backlog has shown what one
  # can do, the figure is too high: if work never waits, stop them once for five minutes.
  minReplicaCount: 1
  # For Kafka, no more than the topic has partitions.
  maxReplicaCount: 50
  # The figure has no series while it is not known. That is an error, and never a zero.
  fallback:
    failureThreshold: 3
    replicas: 10
  triggers:
    - type: prometheus
      metricType: AverageValue
      metadata:
        serverAddress: http://prometheus.monitoring.svc:9090
        # `max` makes one figure of a pair of daemons.
        query: max(queuewatch_stream_consumers_needed{stream="orders"})
        # Replicas are the figure over this, so each is 80% busy. Multiply it by a pod's consumers.
        threshold: "0.8"
        ignoreNullValues: "false"
