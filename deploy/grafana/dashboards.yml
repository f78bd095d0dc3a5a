apiVersion: 1
providers:
  - name: tremor-monitor
    folder: Tremor
    type: file
    options:
      path: /etc/grafana/dashboards
