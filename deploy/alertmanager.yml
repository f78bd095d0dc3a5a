# As shipped, alerts show on Alertmanager's page and go to nobody. Copy this file, give each receiver an
# address, and name the copy as ALERTMANAGER_CONFIG in .env. docs/alerts.md has examples.
receivers:
  - name: operator      # at any hour: the catalogue is not being made
  - name: maintenance   # in working hours: a station, an array or a job needs mending
  - name: seismologist  # tremor
  - name: heartbeat     # a service elsewhere that raises the alarm when this stops

route:
  receiver: maintenance
  group_by: [job, alertname]
  group_wait: 5m
  group_interval: 30m
  repeat_interval: 24h
  routes:
    - matchers: [severity="page"]
      receiver: operator
      group_wait: 30s
      group_interval: 5m
      repeat_interval: 4h
    - matchers: [severity="notice"]
      receiver: seismologist
      group_by: [job, notice]  # a message each, which no later one repeats
      group_wait: 30s
      group_interval: 5m
      repeat_interval: 60d
    - matchers: [severity="heartbeat"]
      receiver: heartbeat
      group_wait: 30s
      group_interval: 1m
      repeat_interval: 4m

# A cause silences its effects.
inhibit_rules:
  - source_matchers: [alertname="TremorDaemonRestarting"]
    target_matchers: [severity=~"page|warning", alertname!="TremorDaemonRestarting"]
    equal: [job]
  - source_matchers: [alertname="TremorDaemonDown"]
    target_matchers: [severity=~"page|warning", alertname!~"TremorDaemon.*"]
    equal: [job]
  - source_matchers: [alertname=~"TremorFeedSilent|TremorTooFewStations"]
    target_matchers: [alertname=~"TremorStation.*|TremorNetworkDeaf|TremorArrayFailing|TremorWindowsLagging"]
    equal: [job]
  - source_matchers: [alertname="TremorFeedSilent"]
    target_matchers: [alertname=~"TremorTooFewStations|TremorServerDisconnected"]
    equal: [job]
  - source_matchers: [alertname="TremorDatabaseFailing"]
    target_matchers: [alertname="TremorWindowsLagging"]
    equal: [job]
