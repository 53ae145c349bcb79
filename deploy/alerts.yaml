# Prometheus alerting rules, for a scrape job named arrayd. List this file under `rule_files`.
groups:
  - name: arrayd
    rules:
      - alert: ArraydDown
        expr: up{job="arrayd"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "arrayd on {{ $labels.instance }} does not answer. See journalctl -u arrayd."
      - alert: ArraydRestarting
        expr: changes(process_start_time_seconds{job="arrayd"}[1h]) > 3
        labels: {severity: warning}
        annotations:
          summary: "arrayd on {{ $labels.instance }} keeps restarting."
      - alert: ArraydStalled
        expr: arrayd_advancing == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "No data from {{ $labels.array }} are being processed."
      - alert: ArraydBehind
        expr: arrayd_latency_seconds > 900 and arrayd_advancing == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.array }} is {{ $value | humanizeDuration }} behind."
      - alert: ArraydSensorLeftOut
        expr: >-
          sum by (instance, array, channel) (arrayd_channel{state!="ok"})
          and on (instance, array) arrayd_advancing == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.channel }} has been left out for an hour. /healthz says why."
      - alert: ArraydLosingData
        expr: increase(arrayd_source_faults_total{cause=~"corrupt|misdated|overflow"}[1h]) > 100
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.array }} is losing data: {{ $labels.cause }}."
      - alert: ArraydHoleStays
        expr: arrayd_missing_seconds > 600
        for: 6h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.array }} lacks {{ $value | humanizeDuration }} of data. Give it an archive."
      - alert: ArraydBackfillFailed
        expr: increase(arrayd_backfill_failures_total[1h]) > 3
        labels: {severity: warning}
        annotations:
          summary: "Late data cannot be processed. See journalctl -u arrayd -p warning."
      - alert: ArraydClockWrong
        expr: arrayd_latency_seconds < -60
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The data of {{ $labels.array }} are ahead of this computer's clock."
      - alert: ArraydEngineFailed
        expr: increase(arrayd_engine_failures_total[1d]) > 0
        labels: {severity: critical}
        annotations:
          summary: "The engine failed and was restarted. The log gives the time to reprocess."
      - alert: ArraydTemplatesRefused
        expr: arrayd_reload_failed == 1
        labels: {severity: warning}
        annotations:
          summary: "The new templates are faulty. The old stay, but the next start will fail."
      - alert: ArraydDiskFilling
        expr: arrayd_disk_free_bytes < 1e9
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The store's disk has {{ $value | humanize }}B left."
