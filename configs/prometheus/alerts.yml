# Alert rules for Prometheus; docs/monitoring.md explains them. Only the first needs the job to be named "ringspace".
groups:
  - name: ringspace
    rules:
      - alert: RingspaceDown
        expr: up{job="ringspace"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} is stopped, recovering or unreachable; see its log."

      - alert: RingspaceRestarting
        expr: resets(ringspace_uptime_seconds[30m]) >= 3
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps restarting; its log says why it stops."

      - alert: RingspaceDamageFound
        expr: ringspace_scrub_damaged_tablespaces > 0
        labels: { severity: critical }
        annotations:
          summary: "A scrub of {{ $labels.instance }} found damage; /v1/status names the tablespaces."

      - alert: RingspacePagesRepaired
        expr: increase(ringspace_scrub_repaired_pages_total[1d]) > 0
        labels: { severity: warning }
        annotations:
          summary: "The disk of {{ $labels.instance }} damaged pages, which were rewritten; check that disk."

      - alert: RingspaceDataFileMissing
        expr: ringspace_missing_data_files > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} lacks a data file; put it back, or drop its tables."

      - alert: RingspaceDiskAlmostFull
        expr: ringspace_filesystem_available_bytes / ringspace_filesystem_size_bytes < 0.05
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.directory }} of {{ $labels.instance }} has under 5% of room left."

      - alert: RingspaceDiskFillingUp
        expr: |
          predict_linear(ringspace_filesystem_available_bytes[6h], 86400) < 0
          and ringspace_filesystem_available_bytes / ringspace_filesystem_size_bytes < 0.3
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.directory }} of {{ $labels.instance }} will be full within a day."

      - alert: RingspaceRedoLogFull
        expr: avg_over_time(ringspace_checkpoint_age_bytes[5m]) / ringspace_log_capacity_bytes > 0.85
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Flushing is behind on core {{ $labels.core }} of {{ $labels.instance }}; raise innodb_log_file_size."

      - alert: RingspaceSlowSyncs
        expr: histogram_quantile(0.99, sum without (core) (rate(ringspace_redo_sync_seconds_bucket[5m]))) > 0.25
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "One in a hundred log syncs of {{ $labels.instance }} takes over 250 ms; check the disk."

      - alert: RingspaceBufferPoolMisses
        expr: |
          sum without (core) (rate(ringspace_pages_read_total[10m]))
          > 0.2 * sum without (core) (rate(ringspace_page_accesses_total[10m])) + 100
        for: 30m
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.instance }} reads over a fifth of its pages from disk; raise innodb_buffer_pool_size."

      - alert: RingspaceCoreSaturated
        expr: rate(ringspace_core_cpu_seconds_total[5m]) > 0.95
        for: 15m
        labels: { severity: info }
        annotations:
          summary: "Core {{ $labels.core }} of {{ $labels.instance }} is saturated; spread its tables over more tablespaces."

      - alert: RingspaceOldSnapshot
        expr: ringspace_oldest_snapshot_seconds > 3600
        labels: { severity: warning }
        annotations:
          summary: "A snapshot has held back purge on {{ $labels.instance }} for an hour; /v1/status names its owner."

      - alert: RingspacePurgeBehind
        expr: ringspace_history_length > 1000000
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Core {{ $labels.core }} of {{ $labels.instance }} has a million transactions to purge."

      - alert: RingspaceJobFailed
        expr: |
          ringspace_job_last_end_timestamp_seconds{state="failed", kind=~"backup|scrub"}
          > ignoring (state) ringspace_job_last_end_timestamp_seconds{state="done"}
        labels: { severity: warning }
        annotations:
          summary: "The last {{ $labels.kind }} of {{ $labels.instance }} failed; /v1/jobs says why."

      - alert: RingspaceServerErrors
        expr: sum without (route, method, status) (rate(ringspace_http_requests_total{status=~"5.."}[5m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps answering requests with 5xx; see its log."
