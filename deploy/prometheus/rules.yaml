# These watch the monitor, not the wearers. They expect one scrape job, "heartwire", per deployment.
groups:
  - name: heartwire
    # With a scrape every 2 s, HeartwireAlertsStopped fires within 15 s of the fault.
    interval: 2s
    rules:
      - alert: HeartwireAlertsStopped
        expr: max by (instance) (heartwire_heartbeat_age_seconds) > 10
        labels: {severity: critical}
        annotations:
          summary: "Alerts may not be reaching {{ $labels.instance }}. Its /readyz names the cause."

      - alert: HeartwireNoWebNode
        expr: absent(heartwire_heartbeat_age_seconds)
        for: 6s  # One slow scrape is no outage.
        labels: {severity: critical}
        annotations:
          summary: No web node answers, so nobody receives alerts or checks that they flow.

      - alert: HeartwireNoWorker
        expr: sum(heartwire_partitions) == 0 or absent(heartwire_partitions)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No worker owns any input, so nobody is being monitored.

      - alert: HeartwireNotReady
        expr: heartwire_ready == 0 or up{job="heartwire"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is down or not ready. Its /readyz gives the reason."

      - alert: HeartwireLagging
        expr: heartwire_lag_seconds > 10
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is behind its input, so its alerts come late."

      - alert: HeartwireInputWaiting
        expr: heartwire_waiting_seconds > 10
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Input on {{ $labels.instance }} waits behind an upload, so its alerts come late."

      - alert: HeartwireDiskFull
        expr: heartwire_disk_full > 0
        labels: {severity: critical}
        annotations:
          summary: "The disk of {{ $labels.instance }} is full, so a crash would lose input."

      - alert: HeartwireSlow
        expr: >-
          histogram_quantile(0.99, sum by (instance, le) (rate(heartwire_latency_seconds_bucket[5m])))
          > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} often takes over a second. Add a worker."

      - alert: HeartwireStateLost
        # The second half is for a new process, whose first scrape already shows the loss.
        expr: >-
          increase(heartwire_lost_states_total[15m]) > 0
          or (heartwire_lost_states_total > 0 unless heartwire_lost_states_total offset 15m)
        labels: {severity: warning}
        annotations:
          summary: "Streams on {{ $labels.instance }} started afresh. Its log names them."

      - alert: HeartwireInputExpired
        expr: >-
          increase(heartwire_expired_total[15m]) > 0
          or (heartwire_expired_total > 0 unless heartwire_expired_total offset 15m)
        labels: {severity: warning}
        annotations:
          summary: "Kafka deleted input before {{ $labels.instance }} could analyse it."

      - alert: HeartwireRejecting
        expr: rate(heartwire_rejected_total[5m]) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps rejecting messages, so a wearer may be unmonitored."

      - alert: HeartwireLeavingOut
        expr: rate(heartwire_left_out_total{reason=~"impossible|in_seconds|covered"}[15m]) > 0
        for: 20m  # A single bad message is no trouble.
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps leaving signal out ({{ $labels.reason }})."

      - alert: HeartwireStageFault
        expr: >-
          increase(heartwire_stage_faults_total[15m]) > 0
          or (heartwire_stage_faults_total > 0 unless heartwire_stage_faults_total offset 15m)
        labels: {severity: warning}
        annotations:
          summary: "An analysis on {{ $labels.instance }} was {{ $labels.label }}. Its log names it."

      - alert: HeartwireHistoryGivingWay
        expr: heartwire_history_problem > 0
        labels: {severity: warning}
        annotations:
          summary: "History on {{ $labels.instance }} is not all being kept. Its log says why."

      - alert: HeartwireSlowSubscribers
        expr: increase(heartwire_slow_subscribers_total[15m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps dropping subscribers that cannot keep up."
