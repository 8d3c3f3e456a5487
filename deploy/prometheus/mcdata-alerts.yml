# Alerts for mcdata servers. The thresholds are starting points, and come from no field data.
#
# A labelled counter has no sample until its first event, which increase() therefore misses. The
# `unless ... offset` clauses catch it. They also report old events once, after a gap in scraping.

groups:
  - name: mcdata-node
    rules:
      - alert: McdataDown
        expr: up{job="mcdata"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer"
          description: "The process is down, a core is stuck, or the token is wrong. See `journalctl -u mcdata`."

      - alert: McdataNotScraped
        expr: absent(up{job="mcdata"})
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Prometheus has no job named mcdata"
          description: "Without it, nothing tells that a server is down."

      - alert: McdataRestarting
        expr: resets(mcdata_uptime_seconds_total[30m]) >= 2
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} keeps restarting"
          description: "Each restart ends every communication and log-on. See `journalctl -u mcdata`."

      - alert: McdataReloadFailed
        expr: mcdata_reload_failed == 1
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} still has its old policy and keys"
          description: "`mcdata check` names the bad file. Until that is mended, a restart will fail."

      - alert: McdataStuckDraining
        expr: mcdata_draining == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} was told to stop and has not"
          description: "It takes no new work. See `drain-seconds` and `mcdata status`."

      - alert: McdataWithoutIoUring
        expr: mcdata_build_info{io="epoll"}
        for: 5m
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.instance }} runs on epoll"
          description: "Unless that was chosen, a seccomp profile or kernel.io_uring_disabled refuses io_uring."

      - alert: McdataFaults
        expr: |
          increase(mcdata_faults_total[10m]) > 0
          or (mcdata_faults_total
            unless mcdata_faults_total offset 10m)
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has faults of the kind {{ $labels.kind }}"
          description: "A socket call failed or an inner queue was full. For `accept`, check the open-file limit."

      - alert: McdataRecordsDropped
        expr: increase(mcdata_records_dropped_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has lost records of communications"
          description: "The disk of `[log] records` is full or slow, or the journal is."

      - alert: McdataLogLinesDropped
        expr: increase(mcdata_log_lines_dropped_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has lost log lines"
          description: "Whatever reads its standard error is too slow."

  - name: mcdata-load
    rules:
      - alert: McdataCoreSaturated
        expr: rate(mcdata_core_busy_seconds_total[5m]) > 0.85
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Core {{ $labels.core }} of {{ $labels.instance }} is over 85% busy"
          description: "If all are, add cores. If one is, `mcdata status` shows its communications."

      - alert: McdataCoreStalling
        expr: increase(mcdata_core_stalls_total[10m]) > 10
        labels: { severity: warning }
        annotations:
          summary: "Core {{ $labels.core }} of {{ $labels.instance }} often takes over 50 ms for a turn"
          description: "Look for other work on its CPU, a CPU quota, or swapping."

      - alert: McdataDeliverySlow
        expr: histogram_quantile(0.99, rate(mcdata_core_latency_seconds_bucket[5m])) > 0.3
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Core {{ $labels.core }} of {{ $labels.instance }} holds content for over 300 ms at p99"
          description: "Either the core is busy or its members read slowly."

      - alert: McdataOverloaded
        expr: |
          increase(mcdata_refusals_total{status="500"}[10m]) > 0
          or (mcdata_refusals_total{status="500"}
            unless mcdata_refusals_total{status="500"} offset 10m)
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} refuses requests for want of room"
          description: "One of `[limits]`, or a queue, is full. docs/limits.md lists them."

      - alert: McdataInviteesLeftOut
        expr: |
          increase(mcdata_invitations_total{result="overloaded"}[10m]) > 0
          or (mcdata_invitations_total{result="overloaded"}
            unless mcdata_invitations_total{result="overloaded"} offset 10m)
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} leaves members out for want of room"
          description: "Raise `legs` under `[limits]`."

      - alert: McdataSipTablesFull
        expr: increase(mcdata_sip_overflows_total[10m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has SIP messages that meet a full table"
          description: "Look for a flood of requests, or add cores."

      - alert: McdataSipConnectionLimit
        expr: |
          increase(mcdata_sip_connections_closed_total{reason="limit"}[10m]) > 0
          or (mcdata_sip_connections_closed_total{reason="limit"}
            unless mcdata_sip_connections_closed_total{reason="limit"} offset 10m)
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} turns SIP connections away"
          description: "Raise `sip-connections` under `[limits]`."

      - alert: McdataMsrpConnectionLimit
        expr: |
          increase(mcdata_msrp_connections_closed_total{reason="limit"}[10m]) > 0
          or (mcdata_msrp_connections_closed_total{reason="limit"}
            unless mcdata_msrp_connections_closed_total{reason="limit"} offset 10m)
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} turns MSRP connections away"
          description: "Raise `msrp-connections` under `[limits]`."

  - name: mcdata-delivery
    rules:
      - alert: McdataMessagesUndelivered
        expr: increase(mcdata_undelivered_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} accepted messages that a member never acknowledged"
          description: "The log says who missed what."

      - alert: McdataShortDataUndelivered
        expr: |
          increase(mcdata_sds_messages_total{result!="delivered"}[10m]) > 0
          or (mcdata_sds_messages_total{result!="delivered"}
            unless mcdata_sds_messages_total{result!="delivered"} offset 10m)
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} accepted short data whose MESSAGE failed ({{ $labels.result }})"
          description: "The log says whose it was, and for whom."

      - alert: McdataMembersReleased
        expr: |
          increase(mcdata_members_ended_total{cause=~"stalled|too_slow|drain_expired"}[10m]) > 0
          or (mcdata_members_ended_total{cause=~"stalled|too_slow|drain_expired"}
            unless mcdata_members_ended_total{cause=~"stalled|too_slow|drain_expired"} offset 10m)
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} released members that fell behind ({{ $labels.cause }})"
          description: "Look at their network. With `too_slow`, the spool had no room either."

      - alert: McdataSpoolFilling
        # 8e9 is the default `spool-bytes`.
        expr: mcdata_spool_bytes > 0.8 * 8e9
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has used 80% of its spool"
          description: "When it is full, senders wait for their slowest member."

      - alert: McdataSpoolFailing
        expr: |
          increase(mcdata_spool_failures_total[10m]) > 0
          or (mcdata_spool_failures_total
            unless mcdata_spool_failures_total offset 10m)
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot use its spool ({{ $labels.kind }})"
          description: "Check the disk of `data-dir`, and `spool-bytes`."

      - alert: McdataSipCoreUnreachable
        expr: |
          increase(mcdata_next_hop_total{event="dropped"}[10m]) > 0
          or (mcdata_next_hop_total{event="dropped"}
            unless mcdata_next_hop_total{event="dropped"} offset 10m)
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot reach its SIP core"
          description: "Invitations and alerts for users behind `next-hop` are being lost."
