# A Prometheus configuration for appreal-filter. Add a target for each probe.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The alerts and the dashboard expect this job name.
  - job_name: appreal-filter
    static_configs:
      - targets: ["127.0.0.1:9747"]
