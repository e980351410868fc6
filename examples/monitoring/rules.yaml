# Prometheus rules that watch queuewatch itself. They take its scrape job to be named `queuewatch`.
groups:
  - name: queuewatch
    rules:
      - alert: QueuewatchAbsent
        expr: absent(up{job="queuewatch"} == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No queuewatch daemon answers, so no queue is watched.
      - alert: QueuewatchDown
        expr: up{job="queuewatch"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The daemon at {{ $labels.instance }} does not answer."
      - alert: QueuewatchNotReady
        expr: queuewatch_ready == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "The daemon at {{ $labels.instance }} answers, but is not watching."
      - alert: QueuewatchNoSamples
        expr: rate(queuewatch_samples_total[15m]) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The daemon at {{ $labels.instance }} gets no samples."
      - alert: QueuewatchBehind
        expr: queuewatch_lag_seconds > 30
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The daemon at {{ $labels.instance }} is over 30 s behind its input."
      - alert: QueuewatchSinkFailing
        expr: queuewatch_part_up{kind="sink"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Alarms do not reach {{ $labels.name }}."
      - alert: QueuewatchPartFailing
        expr: queuewatch_part_up{kind!="sink"} == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.kind }} {{ $labels.name }} fails. The daemon's log says why."
      - alert: QueuewatchDroppingEvents
        expr: increase(queuewatch_sink_dropped_events_total[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Events for {{ $labels.name }} were given up on."
      - alert: QueuewatchRefusingInput
        expr: rate(queuewatch_rejected_total[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The daemon at {{ $labels.instance }} refuses input: {{ $labels.reason }}."
      - alert: QueuewatchReloadRefused
        expr: queuewatch_config_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The daemon at {{ $labels.instance }} refused its new configuration."
