# Run with: promtool test rules config/alerts-test.yml
rule_files:
  - alerts.yml

tests:
  - name: a healthy probe raises nothing, and each fault raises its own alert
    interval: 1m
    input_series:
      - {series: 'up{job="appreal-filter", instance="good"}', values: 1x180}
      - {series: 'up{job="appreal-filter", instance="down"}', values: 1x150 0x29}
      - {series: 'appreal_healthy{instance="good"}', values: 1x180}
      - {series: 'appreal_healthy{instance="stalled"}', values: 1x150 0x29}
      - {series: 'appreal_missed_alerts_total{instance="good"}', values: 0x10 1x169}
      - {series: 'appreal_missed_alerts_total{instance="losing"}', values: 0x150 1x29}
      - {series: 'appreal_missed_alerts_total{instance="new"}', values: _x170 1x10}
      - {series: 'appreal_ids_alerts_unreadable{instance="good"}', values: 0x178 1 1}
      - {series: 'appreal_ids_alerts_unreadable{instance="deaf"}', values: 0x150 1x29}
      - {series: 'appreal_false_negatives_total{instance="good"}', values: 0x180}
      - {series: 'appreal_false_negatives_total{instance="missing"}', values: 0x10 1x169}
      - {series: 'appreal_capture_drops_total{instance="good"}', values: 7x180}
      - {series: 'appreal_capture_drops_total{instance="dropping"}', values: 0x178 5 5}
      - {series: 'appreal_output_errors_total{instance="good"}', values: 7x180}
      - {series: 'appreal_output_errors_total{instance="refused"}', values: 0x178 5 5}
      - {series: 'appreal_last_reload_successful{instance="good"}', values: 0x10 1x169}
      - {series: 'appreal_last_reload_successful{instance="outdated"}', values: 1x150 0x29}
      - {series: 'appreal_packets_total{instance="good"}', values: 0+1000x180}
      - {series: 'appreal_packets_total{instance="silent"}', values: 0+1000x150 150000x29}
      - {series: 'appreal_bypassed_packets_total{instance="good"}', values: 0+1x180}
      - {series: 'appreal_bypassed_packets_total{instance="behind"}', values: 0+100x180}
      - {series: 'appreal_last_reduction_timestamp_seconds{instance="good"}', values: 0+60x180}
      - {series: 'appreal_last_reduction_timestamp_seconds{instance="stale"}', values: 600x180}
      - {series: 'appreal_packets_total{instance="behind"}', values: 0+1000x180}
      - {series: 'appreal_error_budget_ratio{instance="good"}', values: 0.01x180}
      - {series: 'appreal_recent_traffic_error_ratio{instance="good"}', values: 0.015x170 0.5x9}
      - {series: 'appreal_error_budget_ratio{instance="costly"}', values: 0.01x180}
      - {series: 'appreal_recent_traffic_error_ratio{instance="costly"}', values: 0.03x180}
      # A steady error of 2% is no news. One that goes from 0.5% to 5% is.
      - {series: 'appreal_audited_total{instance="good"}', values: 0+1000x180}
      - {series: 'appreal_false_positives_total{instance="good"}', values: 0+20x180}
      - {series: 'appreal_audited_total{instance="drifting"}', values: 0+1000x180}
      - {series: 'appreal_false_positives_total{instance="drifting"}', values: 0+5x140 750+50x39}
      - {series: 'appreal_false_negatives_total{instance="drifting"}', values: 0x180}
    promql_expr_test:
      - expr: count by (alertname, instance, severity) (ALERTS{alertstate="firing"})
        eval_time: 3h
        exp_samples:
          - {labels: '{alertname="ApprealDown", instance="down", severity="critical"}', value: 1}
          - {labels: '{alertname="ApprealUnhealthy", instance="stalled", severity="critical"}', value: 1}
          - {labels: '{alertname="ApprealMissedAlert", instance="losing", severity="critical"}', value: 1}
          - {labels: '{alertname="ApprealMissedAlert", instance="new", severity="critical"}', value: 1}
          - {labels: '{alertname="ApprealAlertLogUnreadable", instance="deaf", severity="warning"}', value: 1}
          - {labels: '{alertname="ApprealFalseNegative", instance="missing", severity="critical"}', value: 1}
          - {labels: '{alertname="ApprealCaptureDrops", instance="dropping", severity="critical"}', value: 1}
          - {labels: '{alertname="ApprealOutputErrors", instance="refused", severity="critical"}', value: 1}
          - {labels: '{alertname="ApprealReloadFailed", instance="outdated", severity="critical"}', value: 1}
          - {labels: '{alertname="ApprealNoTraffic", instance="silent", severity="warning"}', value: 1}
          - {labels: '{alertname="ApprealOverloaded", instance="behind", severity="warning"}', value: 1}
          - {labels: '{alertname="ApprealStaleModel", instance="stale", severity="warning"}', value: 1}
          - {labels: '{alertname="ApprealErrorRising", instance="drifting", severity="warning"}', value: 1}
          - {labels: '{alertname="ApprealErrorOverBudget", instance="costly", severity="warning"}', value: 1}
