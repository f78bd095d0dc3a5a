global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  # One job for each catalogue, its name beginning with "tremor". A standby is another target of the same job.
  - job_name: tremor
    static_configs:
      - targets: ["daemon:8400"]
