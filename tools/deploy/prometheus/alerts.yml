groups:
  - name: floorgate
    rules:
      - alert: FloorgateDown
        expr: up{job="floorgate"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: FloorgateWorkerStuck
        expr: floorgate_worker_up == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Worker {{ $labels.worker }} of {{ $labels.instance }} is dead or hung"
          description: Its calls are silent. Restart the gateway.

      # Only the drops that are the gateway's own doing. Strangers and clients cause the others at will.
      - alert: FloorgateLosingPackets
        expr: |
          sum by (instance) (rate(floorgate_packets_dropped_total{
            reason=~"overload|unconverted|socket_overflow|send_buffer_full|interface_queue_full|send_failed|no_route|xdp_ring_full|xdp_not_sent"
          }[2m]))
          > 0.001 * sum by (instance) (rate(floorgate_packets_sent_total[2m]))
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} drops more than 0.1 % of its packets"
          description: floorgate top shows the reason and the worker; floorgate doctor checks the buffers.

      # At least one a second, since a card also counts stray frames of protocols that the machine does not speak.
      - alert: FloorgateInterfaceDropping
        expr: |
          sum by (instance, interface, at) (rate(floorgate_interface_dropped_total[2m])) > 1
          and on (instance, interface, at) (
            rate(floorgate_interface_dropped_total{at="receive"}[2m]) > on (instance, interface) group_left
              0.001 * rate(floorgate_interface_packets_total{direction="receive"}[2m])
            or rate(floorgate_interface_dropped_total{at!="receive"}[2m]) > on (instance, interface) group_left
              0.001 * rate(floorgate_interface_packets_total{direction="send"}[2m])
          )
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.interface }} of {{ $labels.instance }} drops more than 0.1 % of its packets ({{ $labels.at }})"
          description: For queue, see tc -s qdisc. For receive and send, see ip -s -s link and ethtool -S.

      - alert: FloorgateFloorReplySlow
        expr: |
          histogram_quantile(0.99, sum by (instance, le) (rate(floorgate_floor_reply_seconds_bucket[5m]))) > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} takes {{ $value | humanizeDuration }} to answer floor messages (p99)"

      # A talker's next packet is due after 20 ms.
      - alert: FloorgateForwardingSlow
        expr: |
          histogram_quantile(0.99, sum by (instance, le) (rate(floorgate_forwarding_seconds_bucket[5m]))) > 0.02
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} takes {{ $value | humanizeDuration }} to forward voice (p99)"

      - alert: FloorgateWorkerBusy
        expr: rate(floorgate_worker_cpu_seconds_total[2m]) > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Worker {{ $labels.worker }} of {{ $labels.instance }} is {{ $value | humanizePercentage }} busy"
          description: Add workers or gateways, or spread a very large group over linked calls.

      - alert: FloorgateNearlyFull
        expr: |
          sum by (instance) (floorgate_calls) / sum by (instance) (floorgate_max_calls) > 0.9
          or sum by (instance) (floorgate_participants + floorgate_sessions + floorgate_sessions_in_use)
          / sum by (instance) (floorgate_max_participants) > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is at {{ $value | humanizePercentage }} of max_calls or max_participants"

      - alert: FloorgateRefusingRequests
        expr: sum by (instance) (rate(floorgate_api_requests_total{code=~"5.."}[2m])) > 0.5
          and on (instance) floorgate_status{status="serving"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refuses requests although it is not draining"
          description: It is full, or its pools are out of ports for one NAT address (pool_size).

      - alert: FloorgateStoreDegraded
        expr: floorgate_store_degraded == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot keep its store up to date"
          description: Calls go on, but a crash or failover would lose changes. floorgate ctl stats says why.

      - alert: FloorgateLosingEvents
        expr: |
          sum by (instance) (increase(floorgate_events_lost_total[5m])) > 0
          or sum by (instance) (increase(floorgate_webhook_events_total{outcome="dropped"}[5m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} dropped events, so signalling's view of its calls may be stale"

      - alert: FloorgateArchiveIncomplete
        expr: |
          max by (instance) (min_over_time(floorgate_archive_degraded[1m])) == 1
          or sum by (instance) (increase(floorgate_archive_packets_total{outcome="missed"}[5m])) > 0
          or sum by (instance) (increase(floorgate_archive_bursts_total{outcome="lost"}[5m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not keeping all of its talk history and recordings"
          description: Calls go on. Its disk is full, slow or gone; floorgate ctl stats says which.
