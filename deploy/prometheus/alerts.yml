# Example alerts on the metrics of `wasn dashboard`. docs/dashboard.md lists the metrics.
groups:
  - name: wasn
    rules:
      - alert: WasnDashboardDown
        expr: up{job="wasn"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The dashboard at {{ $labels.instance }} does not answer, so nothing is known of its array."

      - alert: WasnFusionDown
        expr: wasn_fusion_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No report from the fusion reaches {{ $labels.instance }}."

      # A node that said goodbye has no alert of its own, and that of a missing one ends when the fusion forgets it.
      # This one covers both.
      - alert: WasnTooFewNodes
        expr: wasn_nodes < wasn_min_nodes
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The array at {{ $labels.instance }} has fewer nodes than --min-nodes asks for."

      - alert: WasnNodeMissing
        expr: wasn_node_state{state="missing"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No audio arrives from {{ $labels.node }}."

      - alert: WasnNodeFaulty
        expr: wasn_node_faulty == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.node }} has a fault. `wasn status` gives the cause."

      # In a silent room no node can lock. Lengthen `for` if yours is silent all night.
      - alert: WasnNodeNotInSync
        expr: wasn_node_in_sync == 0 unless ignoring (state) wasn_node_state{state="missing"} == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.node }} sends audio, but is not in sync."

      # The counter leaves out what a node sends after an outage, so only audio that is gone for good counts.
      - alert: WasnNodeLosesAudio
        expr: rate(wasn_node_lost_samples_total[5m]) / ignoring (node) group_left wasn_sample_rate_hertz > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.node }} loses over 1% of its samples for good."

      - alert: WasnSlowLink
        expr: avg_over_time(wasn_node_round_trip_seconds[5m]) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The round trip to {{ $labels.node }} is over 100 ms. Is Wi-Fi power saving on?"
