# promtool test rules alerts.test.yml
# Each alert has an instance for which it must fire, and one for which it must not.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - { series: 'up{instance="sick", job="ringspace"}', values: 0x60 }
      - { series: 'up{instance="well", job="ringspace"}', values: 1x58 0 1 }
    alert_rule_test:
      - alertname: RingspaceDown
        eval_time: 1h
        exp_alerts:
          - exp_labels: { severity: "critical", instance: "sick", job: "ringspace" }
            exp_annotations: { summary: "sick is stopped, recovering or unreachable; see its log." }

  - interval: 1m
    input_series:
      - { series: 'ringspace_uptime_seconds{instance="sick"}', values: 0+60x50 5 65 5 65 5 65+60x4 }
      - { series: 'ringspace_uptime_seconds{instance="well"}', values: 0+60x50 5+60x9 }
    alert_rule_test:
      - alertname: RingspaceRestarting
        eval_time: 1h
        exp_alerts:
          - exp_labels: { severity: "warning", instance: "sick" }
            exp_annotations: { summary: "sick keeps restarting; its log says why it stops." }

  - interval: 1m
    input_series:
      - { series: 'ringspace_scrub_damaged_tablespaces{instance="sick"}', values: 0x50 1x10 }
      - { series: 'ringspace_scrub_damaged_tablespaces{instance="well"}', values: 1x50 0x10 }
    alert_rule_test:
      - alertname: RingspaceDamageFound
        eval_time: 1h
        exp_alerts:
          - exp_labels: { severity: "critical", instance: "sick" }
            exp_annotations: { summary: "A scrub of sick found damage; /v1/status names the tablespaces." }

  - interval: 1m
    input_series:
      - { series: 'ringspace_scrub_repaired_pages_total{instance="sick"}', values: 0x50 2x10 }
      - { series: 'ringspace_scrub_repaired_pages_total{instance="well"}', values: 2x60 }
    alert_rule_test:
      - alertname: RingspacePagesRepaired
        eval_time: 1h
        exp_alerts:
          - exp_labels: { severity: "warning", instance: "sick" }
            exp_annotations: { summary: "The disk of sick damaged pages, which were rewritten; check that disk." }

  - interval: 1m
    input_series:
      - { series: 'ringspace_missing_data_files{instance="sick"}', values: 1x60 }
      - { series: 'ringspace_missing_data_files{instance="well"}', values: 0x58 1 0 }
    alert_rule_test:
      - alertname: RingspaceDataFileMissing
        eval_time: 1h
        exp_alerts:
          - exp_labels: { severity: "critical", instance: "sick" }
            exp_annotations: { summary: "sick lacks a data file; put it back, or drop its tables." }

  - interval: 1m
    input_series:
      - { series: 'ringspace_filesystem_available_bytes{instance="sick", directory="datadir"}', values: 40x60 }
      - { series: 'ringspace_filesystem_size_bytes{instance="sick", directory="datadir"}', values: 1000x60 }
      - { series: 'ringspace_filesystem_available_bytes{instance="well", directory="datadir"}', values: 60x60 }
      - { series: 'ringspace_filesystem_size_bytes{instance="well", directory="datadir"}', values: 1000x60 }
    alert_rule_test:
      - alertname: RingspaceDiskAlmostFull
        eval_time: 1h
        exp_alerts:
          - exp_labels: { severity: "critical", instance: "sick", directory: "datadir" }
            exp_annotations: { summary: "datadir of sick has under 5% of room left." }

  - interval: 1m
    input_series:
      - { series: 'ringspace_filesystem_available_bytes{instance="sick", directory="datadir"}', values: 280-1x60 }
      - { series: 'ringspace_filesystem_size_bytes{instance="sick", directory="datadir"}', values: 1000x60 }
      - { series: 'ringspace_filesystem_available_bytes{instance="well", directory="datadir"}', values: 900-1x60 }
      - { series: 'ringspace_filesystem_size_bytes{instance="well", directory="datadir"}', values: 1000x60 }
    alert_rule_test:
      - alertname: RingspaceDiskFillingUp
        eval_time: 1h
        exp_alerts:
          - exp_labels: { severity: "warning", instance: "sick", directory: "datadir" }
            exp_annotations: { summary: "datadir of sick will be full within a day." }

  - interval: 1m
    input_series:
      - { series: 'ringspace_checkpoint_age_bytes{instance="sick", core="0"}', values: 95x60 }
      - { series: 'ringspace_log_capacity_bytes{instance="sick", core="0"}', values: 100x60 }
      - { series: 'ringspace_checkpoint_age_bytes{instance="well", core="0"}', values: 55x60 }
      - { series: 'ringspace_log_capacity_bytes{instance="well", core="0"}', values: 100x60 }
    alert_rule_test:
      - alertname: RingspaceRedoLogFull
        eval_time: 1h
        exp_alerts:
          - exp_labels: { severity: "warning", instance: "sick", core: "0" }
            exp_annotations: { summary: "Flushing is behind on core 0 of sick; raise innodb_log_file_size." }

  - interval: 1m
    input_series:
      - { series: 'ringspace_redo_sync_seconds_bucket{instance="sick", core="0", le="0.25"}', values: 0+900x60 }
      - { series: 'ringspace_redo_sync_seconds_bucket{instance="sick", core="0", le="1.0"}', values: 0+1000x60 }
      - { series: 'ringspace_redo_sync_seconds_bucket{instance="sick", core="0", le="+Inf"}', values: 0+1000x60 }
      - { series: 'ringspace_redo_sync_seconds_bucket{instance="well", core="0", le="0.25"}', values: 0+999x60 }
      - { series: 'ringspace_redo_sync_seconds_bucket{instance="well", core="0", le="1.0"}', values: 0+1000x60 }
      - { series: 'ringspace_redo_sync_seconds_bucket{instance="well", core="0", le="+Inf"}', values: 0+1000x60 }
    alert_rule_test:
      - alertname: RingspaceSlowSyncs
        eval_time: 1h
        exp_alerts:
          - exp_labels: { severity: "warning", instance: "sick" }
            exp_annotations: { summary: "One in a hundred log syncs of sick takes over 250 ms; check the disk." }

  - interval: 1m
    input_series:
      - { series: 'ringspace_pages_read_total{instance="sick", core="0"}', values: 0+60000x60 }
      - { series: 'ringspace_page_accesses_total{instance="sick", core="0"}', values: 0+120000x60 }
      - { series: 'ringspace_pages_read_total{instance="well", core="0"}', values: 0+600x60 }
      - { series: 'ringspace_page_accesses_total{instance="well", core="0"}', values: 0+600x60 }
    alert_rule_test:
      - alertname: RingspaceBufferPoolMisses
        eval_time: 1h
        exp_alerts:
          - exp_labels: { severity: "info", instance: "sick" }
            exp_annotations: { summary: "sick reads over a fifth of its pages from disk; raise innodb_buffer_pool_size." }

  - interval: 1m
    input_series:
      - { series: 'ringspace_core_cpu_seconds_total{instance="sick", core="0"}', values: 0+60x60 }
      - { series: 'ringspace_core_cpu_seconds_total{instance="well", core="0"}', values: 0+40x60 }
    alert_rule_test:
      - alertname: RingspaceCoreSaturated
        eval_time: 1h
        exp_alerts:
          - exp_labels: { severity: "info", instance: "sick", core: "0" }
            exp_annotations: { summary: "Core 0 of sick is saturated; spread its tables over more tablespaces." }

  - interval: 1m
    input_series:
      - { series: 'ringspace_oldest_snapshot_seconds{instance="sick"}', values: 100+60x60 }
      - { series: 'ringspace_oldest_snapshot_seconds{instance="well"}', values: 0+10x60 }
    alert_rule_test:
      - alertname: RingspaceOldSnapshot
        eval_time: 1h
        exp_alerts:
          - exp_labels: { severity: "warning", instance: "sick" }
            exp_annotations: { summary: "A snapshot has held back purge on sick for an hour; /v1/status names its owner." }

  - interval: 1m
    input_series:
      - { series: 'ringspace_history_length{instance="sick", core="0"}', values: 2000000x60 }
      - { series: 'ringspace_history_length{instance="well", core="0"}', values: 5x55 2000000x5 }
    alert_rule_test:
      - alertname: RingspacePurgeBehind
        eval_time: 1h
        exp_alerts:
          - exp_labels: { severity: "warning", instance: "sick", core: "0" }
            exp_annotations: { summary: "Core 0 of sick has a million transactions to purge." }

  - interval: 1m
    input_series:
      - { series: 'ringspace_job_last_end_timestamp_seconds{instance="sick", kind="backup", state="failed"}', values: 200x60 }
      - { series: 'ringspace_job_last_end_timestamp_seconds{instance="sick", kind="backup", state="done"}', values: 100x60 }
      - { series: 'ringspace_job_last_end_timestamp_seconds{instance="well", kind="backup", state="failed"}', values: 200x60 }
      - { series: 'ringspace_job_last_end_timestamp_seconds{instance="well", kind="backup", state="done"}', values: 300x60 }
    alert_rule_test:
      - alertname: RingspaceJobFailed
        eval_time: 1h
        exp_alerts:
          - exp_labels: { severity: "warning", instance: "sick", kind: "backup" }
            exp_annotations: { summary: "The last backup of sick failed; /v1/jobs says why." }

  - interval: 1m
    input_series:
      - { series: 'ringspace_http_requests_total{instance="sick", route="/v1/sql", status="500"}', values: 0+60x60 }
      - { series: 'ringspace_http_requests_total{instance="sick", route="/v1/sql", status="404"}', values: 0x60 }
      - { series: 'ringspace_http_requests_total{instance="well", route="/v1/sql", status="500"}', values: 3x60 }
      - { series: 'ringspace_http_requests_total{instance="well", route="/v1/sql", status="404"}', values: 0+600x60 }
    alert_rule_test:
      - alertname: RingspaceServerErrors
        eval_time: 1h
        exp_alerts:
          - exp_labels: { severity: "warning", instance: "sick" }
            exp_annotations: { summary: "sick keeps answering requests with 5xx; see its log." }
