# The chart narrows each selector of "rooftrace" to its own release and consumer group.
groups:
  - name: rooftrace
    rules:
      - alert: RooftraceLagGrowing
        expr: |
          sum by (namespace, job) (rooftrace_lag{job="rooftrace", lane!="replay"}) > 10
          and
          deriv(sum by (namespace, job) (rooftrace_lag{job="rooftrace", lane!="replay"})[30m:1m]) > 0
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: Live scenes are arriving faster than they are done.
          runbook: docs/monitoring.md#rooftracelaggrowing

      - alert: RooftraceDeadLetters
        expr: |
          sum by (namespace, job, reason) (
            increase(rooftrace_items_total{job="rooftrace", outcome="dead_letter"}[15m])
          ) > 0
        labels:
          severity: warning
        annotations:
          summary: "Items became dead letters: {{ $labels.reason }}."
          runbook: docs/monitoring.md#rooftracedeadletters

      - alert: RooftraceMessagesLost
        # A new worker may find the gap before its first scrape, so that the counter never rises.
        expr: |
          sum by (namespace, job, lane) (
            increase(rooftrace_lost_messages_total{job="rooftrace"}[1h]) > 0
            or (
              rooftrace_lost_messages_total{job="rooftrace"} > 0
              unless rooftrace_lost_messages_total{job="rooftrace"} offset 1h
            )
          )
        labels:
          severity: critical
        annotations:
          summary: "Kafka deleted messages before they were read: {{ $labels.lane }}."
          runbook: docs/monitoring.md#rooftracemessageslost

      - alert: RooftraceNoWorkers
        # With no worker, only others can tell of a backlog: Kafka Exporter, KEDA, kube-state-metrics.
        expr: |
          (
            sum(kafka_consumergroup_lag{consumergroup="rooftrace"} > 0)
            or sum(keda_scaler_metrics_value{scaledObject="rooftrace"} > 0)
            or sum(kube_deployment_spec_replicas{deployment="rooftrace"} > 0)
          )
          unless on () up{job="rooftrace"}
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: Workers are wanted, and there has been none for 10 minutes.
          runbook: docs/monitoring.md#rooftracenoworkers

      - alert: RooftraceCannotConsume
        expr: |
          rooftrace_stalled{job="rooftrace"} == 1
          unless on (namespace, job, instance)
          rooftrace_dependency_up{job="rooftrace"} == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Kafka answers, but a worker cannot get at its messages.
          runbook: docs/monitoring.md#rooftracecannotconsume

      - alert: RooftraceWorkerStalled
        # Longer than the default job deadline. An outage has its own alert.
        expr: |
          time() - rooftrace_last_progress_timestamp_seconds{job="rooftrace"} > 4500
          unless on (namespace, job, instance)
          rooftrace_dependency_up{job="rooftrace"} == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: A worker has had work, and finished none, for 75 minutes.
          runbook: docs/monitoring.md#rooftraceworkerstalled

      - alert: RooftraceWorkerDown
        expr: up{job="rooftrace"} == 0
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: A worker has not answered for 10 minutes.
          runbook: docs/monitoring.md#rooftraceworkerdown

      - alert: RooftraceOutage
        expr: min by (namespace, job, dependency) (rooftrace_dependency_up{job="rooftrace"}) == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Workers are waiting for the {{ $labels.dependency }}.
          runbook: docs/monitoring.md#rooftraceoutage

      - record: job:rooftrace_doubtful_footprints:increase1h
        expr: sum by (namespace, job) (increase(rooftrace_confidence_total{job="rooftrace", bin=~"0\\.[0-4]"}[1h]))

      - record: job:rooftrace_footprints:increase1h
        expr: sum by (namespace, job) (increase(rooftrace_confidence_total{job="rooftrace"}[1h]))

      - alert: RooftraceDrift
        # The share of footprints under confidence 0.5: the last six hours against the week before.
        expr: |
          sum_over_time(job:rooftrace_doubtful_footprints:increase1h{job="rooftrace"}[6h])
            / sum_over_time(job:rooftrace_footprints:increase1h{job="rooftrace"}[6h])
          - sum_over_time(job:rooftrace_doubtful_footprints:increase1h{job="rooftrace"}[7d] offset 6h)
            / sum_over_time(job:rooftrace_footprints:increase1h{job="rooftrace"}[7d] offset 6h)
          > 0.15
          and avg_over_time(job:rooftrace_footprints:increase1h{job="rooftrace"}[6h]) > 500
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: The model is much less sure of today's imagery than of last week's.
          runbook: docs/monitoring.md#rooftracedrift
