# Sample Prometheus rules for coldstore. They expect one job for each cluster, with all of its Masters as targets.
groups:
  - name: coldstore
    rules:
      - alert: ColdstoreDamaged
        expr: coldstore_health{health="damaged"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Part of a volume cannot be read.
          runbook: operating/runbook.md#a-volume-is-damaged

      # A standby refuses the scrape, so one target is up at most.
      - alert: ColdstoreNoActiveMaster
        expr: >-
          max by (job) (coldstore_master_active) == 0
          or max by (job) (up{job=~"coldstore.*"}) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No Master is active, so nothing fails over and no other alert can fire.
          runbook: operating/runbook.md#no-master-is-active

      - alert: ColdstoreVolumeOffline
        expr: coldstore_volume_state{state=~"offline|starting"} == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Volume {{ $labels.volume }} is not served.
          runbook: operating/runbook.md#a-volume-is-not-served

      - alert: ColdstoreNoRedundancy
        expr: count by (job) (coldstore_group_survives_disks == 0 and on (job, group) coldstore_group_state{state="degraded"} == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} groups would lose data with one more disk."
          runbook: operating/runbook.md#a-disk-is-offline

      - alert: ColdstoreRebuildHeld
        expr: coldstore_rebuild_held_groups > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Many disks have vanished together, and nothing is being rebuilt.
          runbook: operating/runbook.md#many-disks-vanish-together

      - alert: ColdstoreRebuildHasNoRoom
        expr: coldstore_rebuild_no_room_groups > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} groups wait for a disk to be rebuilt on."
          runbook: operating/runbook.md#space-runs-out

      - alert: ColdstoreDegraded
        expr: coldstore_health{health="degraded"} == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Something is out of service. coldstore status says what.
          runbook: operating/runbook.md#first-steps

      - alert: ColdstoreHostDown
        expr: coldstore_host_up == 0 and coldstore_host_drained == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Host {{ $labels.host }} is down.
          runbook: operating/runbook.md#a-host-is-down

      - alert: ColdstoreDiskOffline
        expr: coldstore_disk_online == 0 unless on (job, disk) coldstore_disk_state{state="expired"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Disk {{ $labels.disk }} is offline.
          runbook: operating/runbook.md#a-disk-is-offline

      - alert: ColdstoreDiskFailing
        expr: >-
          (coldstore_disk_smart_failing == 1 or coldstore_disk_smart_pending_sectors > 0 or coldstore_disk_scrub_lost_blocks > 0)
          unless on (job, disk) coldstore_disk_state{state="expired"} == 1
        labels: {severity: warning}
        annotations:
          summary: Disk {{ $labels.disk }} is failing.
          runbook: operating/runbook.md#a-disk-is-failing

      - alert: ColdstoreFabricFault
        expr: coldstore_unit_faults > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Unit {{ $labels.unit }} has {{ $value }} failed parts.
          runbook: operating/runbook.md#a-hub-switch-or-relay-fails

      - alert: ColdstoreControllerMissing
        expr: coldstore_unit_controller_up + coldstore_unit_backup_controllers < 2
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Unit {{ $labels.unit }} has {{ $value }} working Controllers of 2.
          runbook: operating/runbook.md#a-controller-or-its-board-fails

      - alert: ColdstoreNoStandbyMaster
        expr: coldstore_standby_masters == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: No Master could take over.
          runbook: operating/runbook.md#no-master-is-active

      - alert: ColdstoreLowOnSpace
        expr: coldstore_free_bytes / coldstore_capacity_bytes < 0.1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: Only {{ $value | humanizePercentage }} is free.
          runbook: operating/runbook.md#space-runs-out

      - alert: ColdstoreVerifyOverdue
        expr: count by (job) (time() - coldstore_group_verified_timestamp_seconds > 3 * 86400)
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} groups have not been verified for three days."
          runbook: operating/runbook.md#parity-disagrees

      # Two days is the lag at which status warns, unless the copy was given another --max-lag.
      - alert: ColdstoreCopyLags
        expr: coldstore_mirror_lag_seconds > 2 * 86400
        labels: {severity: warning}
        annotations:
          summary: Copy {{ $labels.mirror }} at another site lags by {{ $value | humanizeDuration }}.
          runbook: operating/runbook.md#a-copy-at-another-site-lags

      - alert: ColdstoreCopyFails
        expr: coldstore_mirror_problem == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: The last attempt to update copy {{ $labels.mirror }} failed. coldstore status says why.
          runbook: operating/runbook.md#a-copy-at-another-site-lags

      - alert: ColdstoreCertificateExpires
        expr: coldstore_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        labels: {severity: warning}
        annotations:
          summary: The certificate of {{ $labels.instance }} ends in {{ $value | humanizeDuration }}.
          runbook: operating/runbook.md#a-certificate-expires

      - alert: ColdstoreS3NotServed
        expr: max by (job) (coldstore_gateway_role{role="owner"}) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No S3 gateway has the buckets open.
          runbook: operating/runbook.md#an-s3-gateway-is-down

      - alert: ColdstoreGatewayDown
        expr: coldstore_gateway_up == 0 or coldstore_gateway_problem == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: S3 gateway {{ $labels.gateway }} is down, or cannot use the buckets.
          runbook: operating/runbook.md#an-s3-gateway-is-down

      - alert: ColdstoreGatewayErrors
        expr: rate(coldstore_gateway_server_errors_total[15m]) / rate(coldstore_gateway_requests_total[15m]) > 0.01
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: S3 gateway {{ $labels.gateway }} fails {{ $value | humanizePercentage }} of its requests.
          runbook: operating/runbook.md#an-s3-gateway-is-down

      - alert: ColdstoreGatewayCertificateExpires
        expr: (coldstore_gateway_certificate_expiry_timestamp_seconds > 0) - time() < 14 * 86400
        labels: {severity: warning}
        annotations:
          summary: The certificate of S3 gateway {{ $labels.gateway }} ends in {{ $value | humanizeDuration }}.
          runbook: operating/gateways.md#tls

      - alert: ColdstoreAlertHookFails
        expr: coldstore_alert_hook_waiting > 0 and increase(coldstore_alert_hook_failures_total[15m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The alert hook fails. The Master's log says why.
          runbook: operating/monitoring.md#the-alert-hook
