# docs/alerts.md says what to do about each alert.
groups:
  - name: tremor
    rules:
      # The daemon that works its catalogue. A standby's other metrics are empty or old, so no rule reads them.
      - record: instance:tremor_active
        expr: tremor_standby == 0

      # The same, while data arrives. What follows from a silent feed is held back by this, and has its whole
      # waiting time to recover afterwards. Inhibition alone would let it page as the feed came back.
      - record: instance:tremor_receiving
        expr: instance:tremor_active and changes(tremor_last_packet_timestamp_seconds[2m]) > 0

      # By the data's clock, so that old data is not late. A station that was never heard counts only if a
      # window missed it: the second sensor at a site need not send.
      - record: station:tremor_behind:seconds
        expr: |
          (tremor_data_clock_timestamp_seconds > 0 and instance:tremor_receiving)
          - on (job, instance) group_right ()
          (
            tremor_station_last_sample_timestamp_seconds > 0
            or (
              tremor_station_last_sample_timestamp_seconds
              and ignoring (state) tremor_station_state{state="no_data"} == 1
            )
          )

      # The daemon stores each notice and shows it for a day, with labels that never change.
      - record: job:tremor_notice
        expr: max without (instance) (tremor_notice == 1 and on (job, instance) instance:tremor_active)

      - alert: TremorDaemonDown
        expr: |
          (count by (job) (up{job=~"tremor.*"}) unless on (job) instance:tremor_active)
          or absent(up{job=~"tremor.*"})
        for: 3m
        labels: {severity: page}
        annotations:
          summary: No daemon is working the catalogue.
          runbook: docs/alerts.md#tremordaemondown

      # Each start resets the waiting time of the other alerts, so a loop of crashes could pass unseen.
      - alert: TremorDaemonRestarting
        expr: |
          max by (job) (
            changes(process_start_time_seconds{job=~"tremor.*"}[30m]) >= 4
            and max_over_time(tremor_standby[10m]) == 0
          )
        labels: {severity: page}
        annotations:
          summary: The daemon has restarted {{ $value }} times in half an hour.
          runbook: docs/alerts.md#tremordaemonrestarting

      - alert: TremorFeedSilent
        expr: instance:tremor_active unless instance:tremor_receiving
        for: 3m
        labels: {severity: page}
        annotations:
          summary: No usable data is arriving from any SeedLink server.
          runbook: docs/alerts.md#tremorfeedsilent

      - alert: TremorTooFewStations
        expr: |
          (
            tremor_stations_usable < clamp(tremor_stations_expected, 3, 5)
            or tremor_stations_usable < tremor_stations_expected / 2
          )
          and instance:tremor_receiving
        for: 15m
        labels: {severity: page}
        annotations:
          summary: Only {{ $value }} stations are usable.
          runbook: docs/alerts.md#tremortoofewstations

      - alert: TremorDatabaseFailing
        expr: tremor_database_up == 0 and instance:tremor_active
        for: 5m
        labels: {severity: page}
        annotations:
          summary: The database is failing, and results are waiting for it.
          runbook: docs/alerts.md#tremordatabasefailing

      # A daemon that is stuck no longer updates its lag.
      - alert: TremorWindowsLagging
        expr: |
          (tremor_window_lag_seconds > 900 or changes(tremor_last_success_timestamp_seconds[10m]) == 0)
          and instance:tremor_receiving
          and tremor_database_up == 1
        for: 20m
        labels: {severity: page}
        annotations:
          summary: Data is arriving, but the catalogue is not keeping up with it.
          runbook: docs/alerts.md#tremorwindowslagging

      - alert: TremorWindowsFailing
        expr: |
          sum without (status) (increase(tremor_windows_total{status="failed"}[15m]))
          / sum without (status) (increase(tremor_windows_total[15m])) > 0.5
          and instance:tremor_receiving
        for: 10m
        labels: {severity: page}
        annotations:
          summary: Most windows end in an internal error.
          runbook: docs/alerts.md#tremorwindowsfailing

      - alert: TremorWindowFailed
        expr: |
          increase(tremor_failed_windows_total[1h]) > 0
          and on (job, instance) instance:tremor_active
        labels: {severity: warning}
        annotations:
          summary: A window was recorded as failed ({{ $labels.cause }}), and the daemon went on.
          runbook: docs/alerts.md#tremorwindowfailed

      - alert: TremorNetworkDeaf
        expr: tremor_subnetworks_deaf > 0 and instance:tremor_receiving
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: The network, or a part of it, would locate only tremor far stronger than usual.
          runbook: docs/alerts.md#tremornetworkdeaf

      # A storm makes every station noisy, and is one alert.
      - alert: TremorStationNoisy
        expr: |
          tremor_station_noisy == 1
          and on (job, instance) (instance:tremor_receiving unless tremor_subnetworks_deaf > 0)
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} is far noisier than usual, or than the other stations."
          runbook: docs/alerts.md#tremorstationnoisy

      - alert: TremorStationLate
        expr: station:tremor_behind:seconds > 600
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} is silent, or over ten minutes behind the other stations."
          runbook: docs/alerts.md#tremorstationlate

      - alert: TremorStationFlat
        expr: |
          sum without (state) (tremor_station_state{state="flat"}) == 1
          and on (job, instance) instance:tremor_receiving
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} is flat, and has been set aside."
          runbook: docs/alerts.md#tremorstationflat

      - alert: TremorStationUnusable
        expr: |
          sum without (state) (tremor_station_state{state=~"gaps|clipped|spiking"}) == 1
          and on (job, instance) instance:tremor_receiving
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} has gaps, clipping or spikes, and has been set aside."
          runbook: docs/alerts.md#tremorstationunusable

      # The wait outlasts an offset that the next windows take back.
      - alert: TremorStationClockWrong
        expr: tremor_station_clock_offset_seconds != 0 and on (job, instance) instance:tremor_active
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: 'The clock of {{ $labels.station }} is off by {{ $value | printf "%+.1f" }} s (+ is ahead).'
          runbook: docs/alerts.md#tremorstationclockwrong

      - alert: TremorServerDisconnected
        expr: tremor_seedlink_connected == 0 and on (job, instance) instance:tremor_receiving
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.server }} is not connected; another server still sends."
          runbook: docs/alerts.md#tremorserverdisconnected

      # It waits longer than it looks back, so the empty windows of a past outage cannot raise it.
      - alert: TremorArrayFailing
        expr: |
          sum without (status) (increase(tremor_array_windows_total{status=~"failed|no_data"}[15m]))
          / sum without (status) (increase(tremor_array_windows_total[15m])) > 0.5
          and on (job, instance) instance:tremor_receiving
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: Array {{ $labels.array }} fails or lacks data in most windows.
          runbook: docs/alerts.md#tremorarrayfailing

      - alert: TremorJobFailing
        expr: |
          (
            increase(tremor_job_errors_total[150m]) > 1.5
            or increase(tremor_job_errors_total{task="retention"}[25h]) > 0
          )
          and on (job, instance) instance:tremor_active
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The daemon's {{ $labels.task }} job is failing.
          runbook: docs/alerts.md#tremorjobfailing

      # The fall must still be going on, so that one large file raises nothing.
      - alert: TremorDiskFilling
        expr: |
          tremor_disk_free_bytes < 1e9
          or (tremor_disk_free_bytes and predict_linear(tremor_disk_free_bytes[12h], 3 * 86400) < 0
            and tremor_disk_free_bytes < tremor_disk_free_bytes offset 1h)
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has {{ $value | humanize }}B left on its disk."
          runbook: docs/alerts.md#tremordiskfilling

      - alert: TremorStandbyDown
        expr: up{job=~"tremor.*"} == 0 and on (job) instance:tremor_active
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer; another daemon has the catalogue."
          runbook: docs/alerts.md#tremorstandbydown

      # These look back, so that an outage or a takeover does not announce the same tremor again.
      - alert: TremorEpisodeBegun
        expr: max_over_time(job:tremor_notice{kind="begun"}[1d])
        labels: {severity: notice}
        annotations:
          summary: "A tremor episode has begun {{ $labels.place }}: {{ $labels.size }} since {{ $labels.since }}."
          map: "{{ $labels.link }}"
          runbook: docs/alerts.md#tremorepisodebegun

      - alert: TremorEpisodeLarge
        expr: max_over_time(job:tremor_notice{kind="large"}[1d])
        labels: {severity: notice}
        annotations:
          summary: "The tremor episode {{ $labels.place }} has grown large: {{ $labels.size }} since {{ $labels.since }}."
          map: "{{ $labels.link }}"
          runbook: docs/alerts.md#tremorepisodelarge

      - alert: TremorUnusualPlace
        expr: max_over_time(job:tremor_notice{kind="unusual"}[1d])
        labels: {severity: notice}
        annotations:
          summary: "Tremor {{ $labels.place }}, where it is rare: {{ $labels.size }} since {{ $labels.since }}."
          map: "{{ $labels.link }}"
          runbook: docs/alerts.md#tremorunusualplace

      - alert: TremorHeartbeat
        expr: vector(1)
        labels: {severity: heartbeat}
        annotations:
          summary: Prometheus and Alertmanager are working.
          runbook: docs/alerts.md#tremorheartbeat
