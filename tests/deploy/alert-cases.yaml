# For `promtool test rules`. In each case one series is in trouble and its neighbours are not.
rule_files: [../../helm/rooftrace/files/alerts.yaml]
evaluation_interval: 5m
tests:
  - name: lag
    interval: 1m
    input_series:
      - {series: 'rooftrace_lag{job="rooftrace", namespace="rising", lane="live"}', values: 20+1x60}
      - {series: 'rooftrace_lag{job="rooftrace", namespace="falling", lane="live"}', values: 200-1x60}
      - {series: 'rooftrace_lag{job="rooftrace", namespace="backfill", lane="replay"}', values: 20+50x60}
    alert_rule_test:
      - {alertname: RooftraceLagGrowing, eval_time: 20m, exp_alerts: []}
      - alertname: RooftraceLagGrowing
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, job: rooftrace, namespace: rising}
            exp_annotations:
              summary: Live scenes are arriving faster than they are done.
              runbook: docs/monitoring.md#rooftracelaggrowing

  - name: dead letters
    interval: 1m
    input_series:
      - {series: 'rooftrace_items_total{job="rooftrace", outcome="dead_letter", reason="job_crashed"}', values: 0x10 1x50}
      - {series: 'rooftrace_items_total{job="rooftrace", outcome="skipped", reason="deletion"}', values: 0+5x60}
    alert_rule_test:
      - alertname: RooftraceDeadLetters
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, job: rooftrace, reason: job_crashed}
            exp_annotations:
              summary: "Items became dead letters: job_crashed."
              runbook: docs/monitoring.md#rooftracedeadletters
      - {alertname: RooftraceDeadLetters, eval_time: 40m, exp_alerts: []}

  - name: dead letters before a first scrape, in a pod that soon goes, and after a restart
    interval: 1m
    input_series:
      - {series: 'rooftrace_items_total{job="rooftrace", namespace="woken", outcome="dead_letter", reason="not_json"}', values: _x40 20x60}
      - {series: 'rooftrace_items_total{job="rooftrace", namespace="brief", outcome="dead_letter", reason="not_json"}', values: _x40 20 stale}
      - {series: 'rooftrace_items_total{job="rooftrace", namespace="restarted", outcome="dead_letter", reason="not_json"}', values: 20x100}
      - {series: 'process_start_time_seconds{job="rooftrace", namespace="restarted"}', values: 0x40 2400x60}
      - {series: 'rooftrace_items_total{job="rooftrace", namespace="missed-a-scrape", outcome="dead_letter", reason="not_json"}', values: 20x34 stale 20x65}
    alert_rule_test:
      - {alertname: RooftraceDeadLetters, eval_time: 35m, exp_alerts: []}
      - alertname: RooftraceDeadLetters
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, job: rooftrace, namespace: woken, reason: not_json}
            exp_annotations:
              summary: "Items became dead letters: not_json."
              runbook: docs/monitoring.md#rooftracedeadletters
          - exp_labels: {severity: warning, job: rooftrace, namespace: brief, reason: not_json}
            exp_annotations:
              summary: "Items became dead letters: not_json."
              runbook: docs/monitoring.md#rooftracedeadletters
          - exp_labels: {severity: warning, job: rooftrace, namespace: restarted, reason: not_json}
            exp_annotations:
              summary: "Items became dead letters: not_json."
              runbook: docs/monitoring.md#rooftracedeadletters
      - {alertname: RooftraceDeadLetters, eval_time: 65m, exp_alerts: []}

  - name: backlog
    interval: 1m
    input_series:
      - {series: 'rooftrace_lag{job="rooftrace", namespace="crawling", lane="live"}', values: 5000-1x90}
      - {series: 'rooftrace_lag{job="rooftrace", namespace="clearing", lane="live"}', values: 5000-45x90}
      - {series: 'rooftrace_lag{job="rooftrace", namespace="backfill", lane="replay"}', values: 5000x90}
    alert_rule_test:
      - {alertname: RooftraceBacklog, eval_time: 20m, exp_alerts: []}
      - alertname: RooftraceBacklog
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning, job: rooftrace, namespace: crawling}
            exp_annotations:
              summary: A backlog of live scenes will not be cleared within two hours.
              runbook: docs/monitoring.md#rooftracebacklog

  - name: late results
    interval: 1m
    input_series:
      - {series: 'rooftrace_latency_seconds_bucket{job="rooftrace", namespace="late", lane="live", le="3600.0"}', values: 0x60}
      - {series: 'rooftrace_latency_seconds_bucket{job="rooftrace", namespace="late", lane="live", le="21600.0"}', values: 0+2x60}
      - {series: 'rooftrace_latency_seconds_bucket{job="rooftrace", namespace="late", lane="live", le="+Inf"}', values: 0+2x60}
      - {series: 'rooftrace_latency_seconds_bucket{job="rooftrace", namespace="prompt", lane="live", le="3600.0"}', values: 0+2x60}
      - {series: 'rooftrace_latency_seconds_bucket{job="rooftrace", namespace="prompt", lane="live", le="21600.0"}', values: 0+2x60}
      - {series: 'rooftrace_latency_seconds_bucket{job="rooftrace", namespace="prompt", lane="live", le="+Inf"}', values: 0+2x60}
      - {series: 'rooftrace_latency_seconds_bucket{job="rooftrace", namespace="backfill", lane="replay", le="3600.0"}', values: 0x60}
      - {series: 'rooftrace_latency_seconds_bucket{job="rooftrace", namespace="backfill", lane="replay", le="21600.0"}', values: 0+2x60}
      - {series: 'rooftrace_latency_seconds_bucket{job="rooftrace", namespace="backfill", lane="replay", le="+Inf"}', values: 0+2x60}
      - {series: 'rooftrace_oldest_message_age_seconds{job="rooftrace", namespace="unread", lane="live"}', values: 3500+60x60}
      - {series: 'rooftrace_oldest_message_age_seconds{job="rooftrace", namespace="backfill", lane="replay"}', values: 9000+60x60}
    alert_rule_test:
      - {alertname: RooftraceResultsLate, eval_time: 10m, exp_alerts: []}
      - alertname: RooftraceResultsLate
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, job: rooftrace, namespace: late}
            exp_annotations:
              summary: Live scenes wait over an hour for their results.
              runbook: docs/monitoring.md#rooftraceresultslate
          - exp_labels: {severity: warning, job: rooftrace, namespace: unread}
            exp_annotations:
              summary: Live scenes wait over an hour for their results.
              runbook: docs/monitoring.md#rooftraceresultslate

  - name: everything skipped, also by pods that each live for one burst
    interval: 5m
    input_series:
      - {series: 'rooftrace_items_total{job="rooftrace", namespace="renamed", outcome="skipped", reason="no_pan_asset"}', values: 0x24 0+3x170}
      - {series: 'rooftrace_items_total{job="rooftrace", namespace="renamed", outcome="processed", reason="detected"}', values: 0+3x24 72x170}
      - {series: 'rooftrace_items_total{job="rooftrace", namespace="bursts", instance="a", outcome="skipped", reason="no_pan_asset"}', values: _x60 15 15 stale}
      - {series: 'rooftrace_items_total{job="rooftrace", namespace="bursts", instance="b", outcome="skipped", reason="no_pan_asset"}', values: _x120 15 15 stale}
      - {series: 'rooftrace_items_total{job="rooftrace", namespace="choosy", outcome="skipped", reason="no_pan_asset"}', values: 0+9x194}
      - {series: 'rooftrace_items_total{job="rooftrace", namespace="choosy", instance="a", outcome="processed", reason="detected"}', values: _x6 1 stale}
      - {series: 'rooftrace_items_total{job="rooftrace", namespace="choosy", instance="b", outcome="processed", reason="detected"}', values: _x120 1 stale}
      - {series: 'rooftrace_items_total{job="rooftrace", namespace="purge", outcome="skipped", reason="deletion"}', values: 0+9x194}
    alert_rule_test:
      - {alertname: RooftraceAllSkipped, eval_time: 10h, exp_alerts: []}
      - alertname: RooftraceAllSkipped
        eval_time: 16h
        exp_alerts:
          - exp_labels: {severity: warning, job: rooftrace, namespace: renamed}
            exp_annotations:
              summary: Items are being skipped, and none has given a result for 12 hours.
              runbook: docs/monitoring.md#rooftraceallskipped
          - exp_labels: {severity: warning, job: rooftrace, namespace: bursts}
            exp_annotations:
              summary: Items are being skipped, and none has given a result for 12 hours.
              runbook: docs/monitoring.md#rooftraceallskipped

  - name: a sensor that finds nothing
    interval: 5m
    input_series:
      - {series: 'rooftrace_platform_scenes_total{job="rooftrace", platform="blind", finding="buildings"}', values: 0+1x24 24x144}
      - {series: 'rooftrace_platform_scenes_total{job="rooftrace", platform="blind", finding="empty_inland"}', values: 0x24 0+1x144}
      - {series: 'rooftrace_platform_scenes_total{job="rooftrace", platform="rural", finding="buildings"}', values: 0+1x168}
      - {series: 'rooftrace_platform_scenes_total{job="rooftrace", platform="rural", finding="empty_inland"}', values: 0+9x168}
      - {series: 'rooftrace_platform_scenes_total{job="rooftrace", platform="maritime", finding="empty_elsewhere"}', values: 0+9x168}
      - {series: 'rooftrace_platform_scenes_total{job="rooftrace", platform="clouded", finding="unusable"}', values: 0+9x168}
    alert_rule_test:
      - {alertname: RooftraceNoBuildings, eval_time: 8h, exp_alerts: []}
      - alertname: RooftraceNoBuildings
        eval_time: 14h
        exp_alerts:
          - exp_labels: {severity: warning, job: rooftrace, platform: blind}
            exp_annotations:
              summary: "Scenes of land have shown no building for 10 hours: blind."
              runbook: docs/monitoring.md#rooftracenobuildings

  - name: a run of poor images
    interval: 5m
    input_series:
      - {series: 'rooftrace_platform_scenes_total{job="rooftrace", platform="busy", finding="buildings"}', values: 0+4x96 384x48}
      - {series: 'rooftrace_platform_scenes_total{job="rooftrace", platform="busy", finding="poor_image"}', values: 0x96 0+4x48}
      - {series: 'rooftrace_platform_scenes_total{job="rooftrace", platform="sound", finding="buildings"}', values: 0+9x144}
      - {series: 'rooftrace_platform_scenes_total{job="rooftrace", platform="sound", finding="poor_image"}', values: 0+1x144}
    alert_rule_test:
      - {alertname: RooftracePoorImages, eval_time: 8h, exp_alerts: []}
      - alertname: RooftracePoorImages
        eval_time: 10h
        exp_alerts:
          - exp_labels: {severity: warning, job: rooftrace, platform: busy}
            exp_annotations:
              summary: "Most scenes are striped, blurred or noisy: busy."
              runbook: docs/monitoring.md#rooftracepoorimages

  - name: a poor image an hour
    interval: 5m
    input_series:
      - {series: 'rooftrace_platform_scenes_total{job="rooftrace", platform="slow", finding="poor_image"}', values: 1x11 2x11 3x11 4x11 5x11 6x11}
    alert_rule_test:
      - {alertname: RooftracePoorImages, eval_time: 3h, exp_alerts: []}
      - alertname: RooftracePoorImages
        eval_time: 5h
        exp_alerts:
          - exp_labels: {severity: warning, job: rooftrace, platform: slow}
            exp_annotations:
              summary: "Most scenes are striped, blurred or noisy: slow."
              runbook: docs/monitoring.md#rooftracepoorimages

  - name: lost messages
    interval: 1m
    input_series:
      - {series: 'rooftrace_lost_messages_total{job="rooftrace", lane="live"}', values: 0x70 15x110}
      - {series: 'rooftrace_lost_messages_total{job="rooftrace", lane="replay"}', values: _x70 15x110}
      - {series: 'rooftrace_lost_messages_total{job="rooftrace", lane="parts"}', values: 0x180}
    alert_rule_test:
      - alertname: RooftraceMessagesLost
        eval_time: 80m
        exp_alerts:
          - exp_labels: {severity: critical, job: rooftrace, lane: live}
            exp_annotations:
              summary: "Kafka deleted messages before they were read: live."
              runbook: docs/monitoring.md#rooftracemessageslost
          - exp_labels: {severity: critical, job: rooftrace, lane: replay}
            exp_annotations:
              summary: "Kafka deleted messages before they were read: replay."
              runbook: docs/monitoring.md#rooftracemessageslost
      - {alertname: RooftraceMessagesLost, eval_time: 170m, exp_alerts: []}

  - name: no workers, as each of three witnesses tells it, and then with a worker
    interval: 5m
    input_series:
      - {series: 'kafka_consumergroup_lag{consumergroup="rooftrace"}', values: 0x3 9x3 0x15 9x3}
      - {series: 'kafka_consumergroup_lag{consumergroup="another"}', values: 9x27}
      - {series: 'keda_scaler_metrics_value{scaledObject="rooftrace"}', values: 0x9 9x3 0x13}
      - {series: 'kube_deployment_spec_replicas{deployment="rooftrace"}', values: 0x15 1x3 0x7}
      - {series: 'up{job="rooftrace"}', values: _x24 1x3}
    alert_rule_test:
      - {alertname: RooftraceNoWorkers, eval_time: 15m, exp_alerts: []}
      - alertname: RooftraceNoWorkers
        eval_time: 35m
        exp_alerts: &no-workers
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Workers are wanted, and there has been none for 10 minutes.
              runbook: docs/monitoring.md#rooftracenoworkers
      - {alertname: RooftraceNoWorkers, eval_time: 65m, exp_alerts: *no-workers}
      - {alertname: RooftraceNoWorkers, eval_time: 95m, exp_alerts: *no-workers}
      - {alertname: RooftraceNoWorkers, eval_time: 135m, exp_alerts: []}

  - name: cannot consume
    interval: 1m
    input_series:
      - {series: 'rooftrace_stalled{job="rooftrace", instance="stuck"}', values: 1x20}
      - {series: 'rooftrace_stalled{job="rooftrace", instance="waiting"}', values: 1x20}
      - {series: 'rooftrace_dependency_up{job="rooftrace", instance="waiting", dependency="broker"}', values: 0x20}
    alert_rule_test:
      - {alertname: RooftraceCannotConsume, eval_time: 2m, exp_alerts: []}
      - alertname: RooftraceCannotConsume
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, job: rooftrace, instance: stuck}
            exp_annotations:
              summary: Kafka answers, but a worker cannot get at its messages.
              runbook: docs/monitoring.md#rooftracecannotconsume

  - name: stall
    interval: 1m
    input_series:
      - {series: 'rooftrace_last_progress_timestamp_seconds{job="rooftrace", instance="stuck"}', values: 0x100}
      - {series: 'rooftrace_last_progress_timestamp_seconds{job="rooftrace", instance="busy"}', values: 0+60x100}
      - {series: 'rooftrace_last_progress_timestamp_seconds{job="rooftrace", instance="waiting"}', values: 0x100}
      - {series: 'rooftrace_dependency_up{job="rooftrace", instance="waiting", dependency="store"}', values: 0x100}
    alert_rule_test:
      - {alertname: RooftraceWorkerStalled, eval_time: 60m, exp_alerts: []}
      - alertname: RooftraceWorkerStalled
        eval_time: 90m
        exp_alerts:
          - exp_labels: {severity: critical, job: rooftrace, instance: stuck}
            exp_annotations:
              summary: A worker has had work, and finished none, for 75 minutes.
              runbook: docs/monitoring.md#rooftraceworkerstalled

  - name: down
    interval: 1m
    input_series:
      - {series: 'up{job="rooftrace", instance="gone"}', values: 0x30}
      - {series: 'up{job="rooftrace", instance="restarted"}', values: 0x3 1x27}
    alert_rule_test:
      - {alertname: RooftraceWorkerDown, eval_time: 5m, exp_alerts: []}
      - alertname: RooftraceWorkerDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, job: rooftrace, instance: gone}
            exp_annotations:
              summary: A worker has not answered for 10 minutes.
              runbook: docs/monitoring.md#rooftraceworkerdown

  - name: outage
    interval: 1m
    input_series:
      - {series: 'rooftrace_dependency_up{job="rooftrace", dependency="store"}', values: 0x15 1x15}
      - {series: 'rooftrace_dependency_up{job="rooftrace", dependency="broker"}', values: 1x8 0x2 1x20}
    alert_rule_test:
      - alertname: RooftraceOutage
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, job: rooftrace, dependency: store}
            exp_annotations:
              summary: Workers are waiting for the store.
              runbook: docs/monitoring.md#rooftraceoutage
      - {alertname: RooftraceOutage, eval_time: 25m, exp_alerts: []}

  - name: drift
    interval: 5m
    input_series:
      - {series: 'rooftrace_confidence_total{job="rooftrace", namespace="drifted", bin="0.3"}', values: 0+10x288 2890+100x96}
      - {series: 'rooftrace_confidence_total{job="rooftrace", namespace="drifted", bin="0.9"}', values: 0+100x385}
      - {series: 'rooftrace_confidence_total{job="rooftrace", namespace="steady", bin="0.3"}', values: 0+100x385}
      - {series: 'rooftrace_confidence_total{job="rooftrace", namespace="steady", bin="0.9"}', values: 0+100x385}
      - {series: 'rooftrace_confidence_total{job="rooftrace", namespace="too-few", bin="0.3"}', values: 0x288 0+5x96}
      - {series: 'rooftrace_confidence_total{job="rooftrace", namespace="too-few", bin="0.9"}', values: 0+1x385}
    alert_rule_test:
      - {alertname: RooftraceDrift, eval_time: 23h, exp_alerts: []}
      - alertname: RooftraceDrift
        eval_time: 31h
        exp_alerts:
          - exp_labels: {severity: warning, job: rooftrace, namespace: drifted}
            exp_annotations:
              summary: The model is much less sure of today's imagery than of last week's.
              runbook: docs/monitoring.md#rooftracedrift
