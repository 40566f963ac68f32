# promtool test rules deploy/prometheus/rules_test.yaml
rule_files: [rules.yaml]
evaluation_interval: 2s
tests:
  - name: a healthy system fires nothing
    interval: 1m
    input_series:
      - {series: 'up{job="heartwire", instance="a"}', values: 1x30}
      - {series: 'heartwire_ready{instance="a"}', values: 1x30}
      - {series: 'heartwire_heartbeat_age_seconds{instance="a", partition="0"}', values: 2x30}
      - {series: 'heartwire_expired_total{instance="a"}', values: 0x30}
      - {series: 'heartwire_partitions{instance="a"}', values: 12x30}
      - {series: 'heartwire_lag_seconds{instance="a"}', values: 0x10 40 0x19}
      - {series: 'heartwire_lost_states_total{instance="a"}', values: 0x30}
      - {series: 'heartwire_rejected_total{instance="a"}', values: 0x10 3x19}
    promql_expr_test:
      - expr: count_over_time(ALERTS{alertstate="firing"}[30m])
        eval_time: 30m
        exp_samples: []

  - name: a stage fault is known of from its first sample, and for 15 minutes
    interval: 1m
    input_series:
      - {series: 'heartwire_stage_faults_total{instance="a", label="restarted"}', values: _x5 1x25}
    alert_rule_test:
      - eval_time: 5m
        alertname: HeartwireStageFault
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, label: restarted}
            exp_annotations: {summary: An analysis on a was restarted. Its log names it.}
      - {eval_time: 21m, alertname: HeartwireStageFault, exp_alerts: []}

  - name: each trouble fires its rule
    interval: 1m
    input_series:
      - {series: 'heartwire_ready{instance="a"}', values: 0x30}
      - {series: 'heartwire_lag_seconds{instance="a"}', values: 40x30}
      - {series: 'heartwire_latency_seconds_bucket{instance="a", le="1"}', values: 0+50x30}
      - {series: 'heartwire_latency_seconds_bucket{instance="a", le="2.5"}', values: 0+60x30}
      - {series: 'heartwire_latency_seconds_bucket{instance="a", le="+Inf"}', values: 0+60x30}
      - {series: 'heartwire_lost_states_total{instance="a"}', values: _x25 2x5}
      - {series: 'heartwire_expired_total{instance="a"}', values: _x25 90x5}
      - {series: 'heartwire_rejected_total{instance="a"}', values: 0+60x30}
      - {series: 'heartwire_slow_subscribers_total{instance="a"}', values: 0+1x30}
      - {series: 'heartwire_history_problem{instance="a"}', values: 1x30}
      - {series: 'heartwire_waiting_seconds{instance="a"}', values: 40x30}
      - {series: 'heartwire_disk_full{instance="a"}', values: 1x30}
      - {series: 'heartwire_left_out_total{instance="a", reason="impossible"}', values: 0+1x30}
    promql_expr_test:
      - expr: count(count by (alertname) (ALERTS{alertstate="firing"}))
        eval_time: 30m
        exp_samples: [{labels: "{}", value: 13}]

  - name: a partition that stops after 10 s is known of by 24 s
    interval: 2s
    input_series:
      - {series: 'heartwire_heartbeat_age_seconds{instance="a", partition="0"}', values: 1x20}
      - {series: 'heartwire_heartbeat_age_seconds{instance="a", partition="1"}', values: 0x5 2+2x14}
    alert_rule_test:
      - {eval_time: 20s, alertname: HeartwireAlertsStopped, exp_alerts: []}
      - eval_time: 24s
        alertname: HeartwireAlertsStopped
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: Alerts may not be reaching a. Its /readyz names the cause.}
