# Run with `promtool test rules`. Each alert must fire for the instances named, and not for `well`.
# For a labelled counter, `first` has its first event, `again` a later one, and `well` an old one.

rule_files:
  - ../../../deploy/prometheus/mcdata-alerts.yml

tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="mcdata", instance="well"}', values: 1x30 }
      - { series: 'up{job="mcdata", instance="ill"}', values: 1x24 0x5 }
      - { series: 'mcdata_uptime_seconds_total{instance="well"}', values: 600+60x9 0+60x20 }
      - { series: 'mcdata_uptime_seconds_total{instance="ill"}', values: 600+60x9 0+60x9 0+60x10 }
      - { series: 'mcdata_reload_failed{instance="well"}', values: 1x9 0x20 }
      - { series: 'mcdata_reload_failed{instance="ill"}', values: 0x24 1x5 }
      - { series: 'mcdata_draining{instance="well"}', values: 0x28 1 1 }
      - { series: 'mcdata_draining{instance="ill"}', values: 0x19 1x10 }
      - { series: 'mcdata_build_info{instance="well", io="uring"}', values: 1x30 }
      - { series: 'mcdata_build_info{instance="ill", io="epoll"}', values: 1x30 }
      - { series: 'mcdata_faults_total{instance="well", kind="accept"}', values: 1x30 }
      - { series: 'mcdata_faults_total{instance="first", kind="accept"}', values: _x25 1x5 }
      - { series: 'mcdata_faults_total{instance="again", kind="accept"}', values: 1x24 2x5 }
      - { series: 'mcdata_records_dropped_total{instance="well"}', values: 3x30 }
      - { series: 'mcdata_records_dropped_total{instance="ill"}', values: 0x24 1x5 }
      - { series: 'mcdata_log_lines_dropped_total{instance="well"}', values: 3x30 }
      - { series: 'mcdata_log_lines_dropped_total{instance="ill"}', values: 0x24 1x5 }
      - { series: 'mcdata_core_busy_seconds_total{instance="well", core="0"}', values: 0+48x30 }
      - { series: 'mcdata_core_busy_seconds_total{instance="ill", core="0"}', values: 0+54x30 }
      - { series: 'mcdata_core_stalls_total{instance="well", core="0"}', values: 0x24 5x5 }
      - { series: 'mcdata_core_stalls_total{instance="ill", core="0"}', values: 0+2x30 }
      - { series: 'mcdata_core_latency_seconds_bucket{instance="well", le="0.1"}', values: 0+100x30 }
      - { series: 'mcdata_core_latency_seconds_bucket{instance="well", le="1"}', values: 0+100x30 }
      - { series: 'mcdata_core_latency_seconds_bucket{instance="well", le="+Inf"}', values: 0+100x30 }
      - { series: 'mcdata_core_latency_seconds_bucket{instance="ill", le="0.1"}', values: 0+90x30 }
      - { series: 'mcdata_core_latency_seconds_bucket{instance="ill", le="1"}', values: 0+100x30 }
      - { series: 'mcdata_core_latency_seconds_bucket{instance="ill", le="+Inf"}', values: 0+100x30 }
      - { series: 'mcdata_refusals_total{instance="well", status="500"}', values: 1x30 }
      - { series: 'mcdata_refusals_total{instance="first", status="500"}', values: _x25 1x5 }
      - { series: 'mcdata_refusals_total{instance="again", status="500"}', values: 1x24 2x5 }
      - { series: 'mcdata_invitations_total{instance="well", result="overloaded"}', values: 1x30 }
      - { series: 'mcdata_invitations_total{instance="first", result="overloaded"}', values: _x25 1x5 }
      - { series: 'mcdata_invitations_total{instance="again", result="overloaded"}', values: 1x24 2x5 }
      - { series: 'mcdata_sip_overflows_total{instance="well"}', values: 3x30 }
      - { series: 'mcdata_sip_overflows_total{instance="ill"}', values: 0x24 1x5 }
      - { series: 'mcdata_sip_connections_closed_total{instance="well", reason="limit"}', values: 1x30 }
      - { series: 'mcdata_sip_connections_closed_total{instance="first", reason="limit"}', values: _x25 1x5 }
      - { series: 'mcdata_sip_connections_closed_total{instance="again", reason="limit"}', values: 1x24 2x5 }
      - { series: 'mcdata_msrp_connections_closed_total{instance="well", reason="limit"}', values: 1x30 }
      - { series: 'mcdata_msrp_connections_closed_total{instance="first", reason="limit"}', values: _x25 1x5 }
      - { series: 'mcdata_msrp_connections_closed_total{instance="again", reason="limit"}', values: 1x24 2x5 }
      - { series: 'mcdata_undelivered_total{instance="well"}', values: 3x30 }
      - { series: 'mcdata_undelivered_total{instance="ill"}', values: 0x24 1x5 }
      - { series: 'mcdata_sds_messages_total{instance="well", result="delivered"}', values: _x25 1+1x5 }
      - { series: 'mcdata_sds_messages_total{instance="first", result="declined"}', values: _x25 1x5 }
      - { series: 'mcdata_sds_messages_total{instance="again", result="declined"}', values: 1x24 2x5 }
      - { series: 'mcdata_members_ended_total{instance="well", cause="stalled"}', values: 1x30 }
      - { series: 'mcdata_members_ended_total{instance="first", cause="stalled"}', values: _x25 1x5 }
      - { series: 'mcdata_members_ended_total{instance="again", cause="stalled"}', values: 1x24 2x5 }
      - { series: 'mcdata_spool_bytes{instance="well"}', values: 6000000000x30 }
      - { series: 'mcdata_spool_bytes{instance="ill"}', values: 7000000000x30 }
      - { series: 'mcdata_spool_failures_total{instance="well", kind="read"}', values: 1x30 }
      - { series: 'mcdata_spool_failures_total{instance="first", kind="read"}', values: _x25 1x5 }
      - { series: 'mcdata_spool_failures_total{instance="again", kind="read"}', values: 1x24 2x5 }
      - { series: 'mcdata_next_hop_total{instance="well", event="dropped"}', values: 1x30 }
      - { series: 'mcdata_next_hop_total{instance="first", event="dropped"}', values: _x25 1x5 }
      - { series: 'mcdata_next_hop_total{instance="again", event="dropped"}', values: 1x24 2x5 }
      # Ordinary events.
      - { series: 'mcdata_refusals_total{instance="well", status="403"}', values: _x25 1+1x5 }
      - { series: 'mcdata_invitations_total{instance="well", result="answered"}', values: _x25 1+1x5 }
      - { series: 'mcdata_members_ended_total{instance="well", cause="left"}', values: _x25 1+1x5 }
      - { series: 'mcdata_sip_connections_closed_total{instance="well", reason="idle"}', values: _x25 1+1x5 }
      - { series: 'mcdata_msrp_connections_closed_total{instance="well", reason="idle"}', values: _x25 1+1x5 }
      - { series: 'mcdata_next_hop_total{instance="well", event="connected"}', values: _x25 1+1x5 }
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - { labels: '{alertname="McdataDown", instance="ill"}', value: 1 }
          - { labels: '{alertname="McdataRestarting", instance="ill"}', value: 1 }
          - { labels: '{alertname="McdataReloadFailed", instance="ill"}', value: 1 }
          - { labels: '{alertname="McdataStuckDraining", instance="ill"}', value: 1 }
          - { labels: '{alertname="McdataWithoutIoUring", instance="ill"}', value: 1 }
          - { labels: '{alertname="McdataFaults", instance="first"}', value: 1 }
          - { labels: '{alertname="McdataFaults", instance="again"}', value: 1 }
          - { labels: '{alertname="McdataRecordsDropped", instance="ill"}', value: 1 }
          - { labels: '{alertname="McdataLogLinesDropped", instance="ill"}', value: 1 }
          - { labels: '{alertname="McdataCoreSaturated", instance="ill"}', value: 1 }
          - { labels: '{alertname="McdataCoreStalling", instance="ill"}', value: 1 }
          - { labels: '{alertname="McdataDeliverySlow", instance="ill"}', value: 1 }
          - { labels: '{alertname="McdataOverloaded", instance="first"}', value: 1 }
          - { labels: '{alertname="McdataOverloaded", instance="again"}', value: 1 }
          - { labels: '{alertname="McdataInviteesLeftOut", instance="first"}', value: 1 }
          - { labels: '{alertname="McdataInviteesLeftOut", instance="again"}', value: 1 }
          - { labels: '{alertname="McdataSipTablesFull", instance="ill"}', value: 1 }
          - { labels: '{alertname="McdataSipConnectionLimit", instance="first"}', value: 1 }
          - { labels: '{alertname="McdataSipConnectionLimit", instance="again"}', value: 1 }
          - { labels: '{alertname="McdataMsrpConnectionLimit", instance="first"}', value: 1 }
          - { labels: '{alertname="McdataMsrpConnectionLimit", instance="again"}', value: 1 }
          - { labels: '{alertname="McdataMessagesUndelivered", instance="ill"}', value: 1 }
          - { labels: '{alertname="McdataShortDataUndelivered", instance="first"}', value: 1 }
          - { labels: '{alertname="McdataShortDataUndelivered", instance="again"}', value: 1 }
          - { labels: '{alertname="McdataMembersReleased", instance="first"}', value: 1 }
          - { labels: '{alertname="McdataMembersReleased", instance="again"}', value: 1 }
          - { labels: '{alertname="McdataSpoolFilling", instance="ill"}', value: 1 }
          - { labels: '{alertname="McdataSpoolFailing", instance="first"}', value: 1 }
          - { labels: '{alertname="McdataSpoolFailing", instance="again"}', value: 1 }
          - { labels: '{alertname="McdataSipCoreUnreachable", instance="first"}', value: 1 }
          - { labels: '{alertname="McdataSipCoreUnreachable", instance="again"}', value: 1 }

  - interval: 1m
    input_series:
      - { series: 'up{job="other"}', values: 0x30 }
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - { labels: '{alertname="McdataNotScraped"}', value: 1 }
