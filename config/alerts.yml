# Prometheus alerting rules for appreal-filter. Critical means that the IDS may be missing alerts.
groups:
  - name: appreal-filter
    rules:
      - alert: ApprealDown
        expr: up{job="appreal-filter"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The filter on {{ $labels.instance }} does not answer, so its IDS may be blind."

      - alert: ApprealUnhealthy
        expr: appreal_healthy == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Capture on {{ $labels.instance }} has stalled or an interface is down. /healthz says which."

      # An increase, so that it ends an hour after the rules have been put right.
      - alert: ApprealMissedAlert
        expr: >-
          increase(appreal_missed_alerts_total[1h]) > 0
          or (appreal_missed_alerts_total > 0 unless appreal_missed_alerts_total offset 1h)
        labels: {severity: critical}
        annotations:
          summary: "The IDS raised an alert that the filter on {{ $labels.instance }} would have lost. Its log names the rule."

      - alert: ApprealAlertLogUnreadable
        expr: appreal_ids_alerts_unreadable == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot read the IDS's alerts, so missed ones go unnoticed."

      # Not a rate: one false negative is a fault until the filter is restarted.
      - alert: ApprealFalseNegative
        expr: appreal_false_negatives_total > 0
        labels: {severity: critical}
        annotations:
          summary: "The filter on {{ $labels.instance }} rejected traffic that a rule matches."

      - alert: ApprealCaptureDrops
        expr: increase(appreal_capture_drops_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Packets are dropped before the filter on {{ $labels.instance }} sees them."

      - alert: ApprealOutputErrors
        expr: increase(appreal_output_errors_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "The output of {{ $labels.instance }} refuses packets. The log says why."

      - alert: ApprealReloadFailed
        expr: appreal_last_reload_successful == 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} runs on old rules, so traffic for new ones does not reach the IDS."

      - alert: ApprealNoTraffic
        expr: increase(appreal_packets_total[10m]) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} sees no packets. Check the mirror port."

      - alert: ApprealOverloaded
        expr: rate(appreal_bypassed_packets_total[5m]) / rate(appreal_packets_total[5m]) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} forwards traffic without matching it. Add workers."

      # Keep this well above relearn_every.
      - alert: ApprealStaleModel
        expr: time() - appreal_last_reduction_timestamp_seconds > 3600
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has not relearned for an hour."

      # The filter relearns as soon as it is over, so this means that relearning does not help.
      - alert: ApprealErrorOverBudget
        expr: appreal_recent_traffic_error_ratio > 2 * appreal_error_budget_ratio
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The error on {{ $labels.instance }} stays above twice its budget. That costs time, not alerts."

      - record: instance:appreal_traffic_error:ratio_rate30m
        expr: >-
          (rate(appreal_false_positives_total[30m]) + rate(appreal_false_negatives_total[30m]))
          / (rate(appreal_audited_total[30m]) > 0)

      # Above 1%, twice what it was an hour ago, and on a sample that means something.
      - alert: ApprealErrorRising
        expr: >-
          instance:appreal_traffic_error:ratio_rate30m > 0.01
          and instance:appreal_traffic_error:ratio_rate30m > 2 * instance:appreal_traffic_error:ratio_rate30m offset 1h
          and increase(appreal_audited_total[30m]) > 1000
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The error on {{ $labels.instance }} is rising. Relearn more often, or allow more states."
