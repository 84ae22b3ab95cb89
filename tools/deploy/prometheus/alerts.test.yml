# promtool test rules alerts.test.yml
#
# In each case the instance "bad" is past an alert's threshold and "good" is short of it.
rule_files:
  - alerts.yml

tests:
  - name: a gateway or a worker is gone
    interval: 1m
    input_series:
      - {series: 'up{job="floorgate", instance="bad"}', values: 1 1 0x10}
      - {series: 'up{job="floorgate", instance="good"}', values: 1x9 0}
      - {series: 'up{job="other", instance="good"}', values: 0x10}
      - {series: 'floorgate_worker_up{instance="bad", worker="0"}', values: 1 1 0x10}
      - {series: 'floorgate_worker_up{instance="good", worker="0"}', values: 1x10}
    promql_expr_test:
      - expr: &firing count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="FloorgateDown", instance="bad"}', value: 1}
          - {labels: '{alertname="FloorgateWorkerStuck", instance="bad"}', value: 1}

  - name: the store stays behind
    interval: 1m
    input_series:
      - {series: 'floorgate_store_degraded{instance="bad"}', values: 0 0 1x10}
      - {series: 'floorgate_store_degraded{instance="good"}', values: 0x9 1}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="FloorgateStoreDegraded", instance="bad"}', value: 1}

  - name: only the gateway's own drops count
    interval: 1m
    input_series:
      - {series: 'floorgate_packets_sent_total{instance="bad", kind="voice"}', values: 0+100000x10}
      - {series: 'floorgate_packets_dropped_total{instance="bad", reason="overload"}', values: 0+110x10}
      - {series: 'floorgate_packets_sent_total{instance="good", kind="voice"}', values: 0+100000x10}
      - {series: 'floorgate_packets_dropped_total{instance="good", reason="overload"}', values: 0+90x10}
      - {series: 'floorgate_packets_dropped_total{instance="good", reason="unknown_source"}', values: 0+9000x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="FloorgateLosingPackets", instance="bad"}', value: 1}

  - name: a full queue on the interface refuses the gateway's packets
    interval: 1m
    input_series:
      - {series: 'floorgate_packets_sent_total{instance="bad", kind="voice"}', values: 0+100000x10}
      - {series: 'floorgate_packets_dropped_total{instance="bad", reason="interface_queue_full"}', values: 0+110x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="FloorgateLosingPackets", instance="bad"}', value: 1}

  # A gateway sends far more than it receives, so each direction is judged by its own traffic.
  - name: an interface drops on receipt or in its queue, and stray frames are no alarm
    interval: 1m
    input_series:
      - {series: 'floorgate_interface_packets_total{instance="bad", interface="a", direction="receive"}', values: 0+100000x10}
      - {series: 'floorgate_interface_packets_total{instance="bad", interface="a", direction="send"}', values: 0+900000x10}
      - {series: 'floorgate_interface_dropped_total{instance="bad", interface="a", at="receive"}', values: 0+110x10}
      - {series: 'floorgate_interface_dropped_total{instance="bad", interface="a", at="queue"}', values: 0+990x10}
      - {series: 'floorgate_interface_packets_total{instance="good", interface="a", direction="receive"}', values: 0+100000x10}
      - {series: 'floorgate_interface_packets_total{instance="good", interface="a", direction="send"}', values: 0+900000x10}
      - {series: 'floorgate_interface_dropped_total{instance="good", interface="a", at="receive"}', values: 0+90x10}
      - {series: 'floorgate_interface_dropped_total{instance="good", interface="a", at="queue"}', values: 0+810x10}
      - {series: 'floorgate_interface_packets_total{instance="good", interface="b", direction="receive"}', values: 0+100x10}
      - {series: 'floorgate_interface_dropped_total{instance="good", interface="b", at="receive"}', values: 0+30x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="FloorgateInterfaceDropping", instance="bad"}', value: 2}

  - name: more than one in a hundred is slow
    interval: 1m
    input_series:
      - {series: 'floorgate_floor_reply_seconds_bucket{instance="bad", le="0.005"}', values: 0+980x10}
      - {series: 'floorgate_floor_reply_seconds_bucket{instance="bad", le="0.05"}', values: 0+1000x10}
      - {series: 'floorgate_floor_reply_seconds_bucket{instance="bad", le="+Inf"}', values: 0+1000x10}
      - {series: 'floorgate_floor_reply_seconds_bucket{instance="good", le="0.005"}', values: 0+995x10}
      - {series: 'floorgate_floor_reply_seconds_bucket{instance="good", le="+Inf"}', values: 0+1000x10}
      - {series: 'floorgate_forwarding_seconds_bucket{instance="bad", le="0.005"}', values: 0+980x10}
      - {series: 'floorgate_forwarding_seconds_bucket{instance="bad", le="0.05"}', values: 0+1000x10}
      - {series: 'floorgate_forwarding_seconds_bucket{instance="bad", le="+Inf"}', values: 0+1000x10}
      - {series: 'floorgate_forwarding_seconds_bucket{instance="good", le="0.015"}', values: 0+1000x10}
      - {series: 'floorgate_forwarding_seconds_bucket{instance="good", le="+Inf"}', values: 0+1000x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="FloorgateFloorReplySlow", instance="bad"}', value: 1}
          - {labels: '{alertname="FloorgateForwardingSlow", instance="bad"}', value: 1}

  - name: capacity runs short
    interval: 1m
    input_series:
      - {series: 'floorgate_worker_cpu_seconds_total{instance="bad", worker="0"}', values: 0+50x10}
      - {series: 'floorgate_worker_cpu_seconds_total{instance="good", worker="0"}', values: 0+45x10}
      - {series: 'floorgate_worker_cpu_seconds_total{instance="good", worker="1"}', values: 0+45x10}
      - {series: 'floorgate_participants{instance="bad", worker="0"}', values: 46x10}
      - {series: 'floorgate_participants{instance="bad", worker="1"}', values: 41x10}
      - {series: 'floorgate_sessions{instance="bad", worker="0"}', values: 0x10}
      - {series: 'floorgate_sessions{instance="bad", worker="1"}', values: 3x10}
      - {series: 'floorgate_sessions_in_use{instance="bad", worker="0"}', values: 0x10}
      - {series: 'floorgate_sessions_in_use{instance="bad", worker="1"}', values: 2x10}
      - {series: 'floorgate_max_participants{instance="bad"}', values: 100x10}
      - {series: 'floorgate_calls{instance="good", worker="0"}', values: 89x10}
      - {series: 'floorgate_max_calls{instance="good"}', values: 100x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="FloorgateWorkerBusy", instance="bad"}', value: 1}
          - {labels: '{alertname="FloorgateNearlyFull", instance="bad"}', value: 1}

  - name: refusals are expected while draining, and retries are no loss
    interval: 1m
    input_series:
      - {series: 'floorgate_api_requests_total{instance="bad", code="503"}', values: 0+60x10}
      - {series: 'floorgate_status{instance="bad", status="serving"}', values: 1x10}
      - {series: 'floorgate_api_requests_total{instance="good", code="503"}', values: 0+60x10}
      - {series: 'floorgate_status{instance="good", status="serving"}', values: 0x10}
      - {series: 'floorgate_webhook_events_total{instance="bad", outcome="dropped"}', values: 0x8 1 1}
      - {series: 'floorgate_webhook_events_total{instance="good", outcome="retried"}', values: 0+5x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="FloorgateRefusingRequests", instance="bad"}', value: 1}
          - {labels: '{alertname="FloorgateLosingEvents", instance="bad"}', value: 1}

  - name: an archive that is stuck, or has missed anything
    interval: 1m
    input_series:
      - {series: 'floorgate_archive_degraded{instance="stuck"}', values: 1x10}
      - {series: 'floorgate_archive_packets_total{instance="voice", outcome="missed"}', values: 0x8 1 1}
      - {series: 'floorgate_archive_bursts_total{instance="rows", outcome="lost"}', values: 0x8 1 1}
      - {series: 'floorgate_archive_degraded{instance="good"}', values: 0x10}
      - {series: 'floorgate_archive_packets_total{instance="good", outcome="recorded"}', values: 0+500x10}
      - {series: 'floorgate_archive_packets_total{instance="good", outcome="missed"}', values: 7x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="FloorgateArchiveIncomplete", instance="stuck"}', value: 1}
          - {labels: '{alertname="FloorgateArchiveIncomplete", instance="voice"}', value: 1}
          - {labels: '{alertname="FloorgateArchiveIncomplete", instance="rows"}', value: 1}
