# The chart narrows each selector of "rooftrace" to its own release and consumer group.
#
# A new worker may count before its first scrape, and increase() would miss that. So a series that
# did not exist at the start of a range is counted whole.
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

      - alert: RooftraceBacklog
        # At the pace of the last half hour, it will still be there in two hours.
        expr: |
          sum by (namespace, job) (rooftrace_lag{job="rooftrace", lane="live"}) > 100
          and
          predict_linear(sum by (namespace, job) (rooftrace_lag{job="rooftrace", lane="live"})[30m:1m], 7200) > 100
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: A backlog of live scenes will not be cleared within two hours.
          runbook: docs/monitoring.md#rooftracebacklog

      - alert: RooftraceResultsLate
        expr: |
          histogram_quantile(0.9,
            sum by (namespace, job, le) (rate(rooftrace_latency_seconds_bucket{job="rooftrace", lane="live"}[1h]))
          ) > 3600
          or max by (namespace, job) (rooftrace_oldest_message_age_seconds{job="rooftrace", lane!="replay"}) > 3600
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Live scenes wait over an hour for their results.
          runbook: docs/monitoring.md#rooftraceresultslate

      - alert: RooftraceDeadLetters
        # The third case is a restarted container, whose counter may be back where it was.
        expr: |
          sum by (namespace, job, reason) (
            increase(rooftrace_items_total{job="rooftrace", outcome="dead_letter"}[15m]) > 0
            or (
              max_over_time(rooftrace_items_total{job="rooftrace", outcome="dead_letter"}[15m]) > 0
              unless last_over_time(rooftrace_items_total{job="rooftrace", outcome="dead_letter"}[10m] offset 15m)
            )
            or (
              rooftrace_items_total{job="rooftrace", outcome="dead_letter"} > 0
              and on (namespace, job, instance) changes(process_start_time_seconds{job="rooftrace"}[15m]) > 0
            )
          )
        labels:
          severity: warning
        annotations:
          summary: "Items became dead letters: {{ $labels.reason }}."
          runbook: docs/monitoring.md#rooftracedeadletters

      - record: job:rooftrace_items:increase12h
        expr: |
          sum by (namespace, job, outcome) (
            (
              max_over_time(rooftrace_items_total{job="rooftrace", reason!="deletion"}[12h])
              unless last_over_time(rooftrace_items_total{job="rooftrace"}[10m] offset 12h)
            )
            or increase(rooftrace_items_total{job="rooftrace", reason!="deletion"}[12h])
          )

      - alert: RooftraceAllSkipped
        expr: |
          sum by (namespace, job) (job:rooftrace_items:increase12h{job="rooftrace", outcome="skipped"}) >= 20
          unless on (namespace, job)
          job:rooftrace_items:increase12h{job="rooftrace", outcome="processed"} > 0
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: Items are being skipped, and none has given a result for 12 hours.
          runbook: docs/monitoring.md#rooftraceallskipped

      - alert: RooftraceMessagesLost
        expr: |
          sum by (namespace, job, lane) (
            increase(rooftrace_lost_messages_total{job="rooftrace"}[1h]) > 0
            or (
              max_over_time(rooftrace_lost_messages_total{job="rooftrace"}[1h]) > 0
              unless last_over_time(rooftrace_lost_messages_total{job="rooftrace"}[10m] offset 1h)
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

      - record: platform:rooftrace_scenes:increase10h
        expr: |
          sum by (namespace, job, platform, finding) (
            (
              max_over_time(rooftrace_platform_scenes_total{job="rooftrace"}[10h])
              unless last_over_time(rooftrace_platform_scenes_total{job="rooftrace"}[10m] offset 10h)
            )
            or increase(rooftrace_platform_scenes_total{job="rooftrace"}[10h])
          )

      - alert: RooftraceNoBuildings
        expr: |
          sum without (finding) (platform:rooftrace_scenes:increase10h{job="rooftrace", finding="empty_inland"}) >= 10
          unless ignoring (finding)
          platform:rooftrace_scenes:increase10h{job="rooftrace", finding="buildings"} > 0
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "Scenes of land have shown no building for 10 hours: {{ $labels.platform }}."
          runbook: docs/monitoring.md#rooftracenobuildings

      - record: platform:rooftrace_scenes:increase2h
        expr: |
          sum by (namespace, job, platform, finding) (
            (
              max_over_time(rooftrace_platform_scenes_total{job="rooftrace"}[2h])
              unless last_over_time(rooftrace_platform_scenes_total{job="rooftrace"}[10m] offset 2h)
            )
            or increase(rooftrace_platform_scenes_total{job="rooftrace"}[2h])
          )

      - alert: RooftracePoorImages
        # The short range is for a busy platform, and the long one for a platform that sends little.
        expr: |
          (
            sum without (finding) (platform:rooftrace_scenes:increase2h{job="rooftrace", finding="poor_image"}) >= 5
            > sum without (finding) (platform:rooftrace_scenes:increase2h{job="rooftrace"}) / 2
          ) or (
            sum without (finding) (platform:rooftrace_scenes:increase10h{job="rooftrace", finding="poor_image"}) >= 5
            > sum without (finding) (platform:rooftrace_scenes:increase10h{job="rooftrace"}) / 2
          )
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "Most scenes are striped, blurred or noisy: {{ $labels.platform }}."
          runbook: docs/monitoring.md#rooftracepoorimages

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
