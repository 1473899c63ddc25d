# docs/operations.md says what to do for each.
groups:
  - name: chromastream
    rules:
      - alert: ChromastreamDown
        expr: up{job="chromastream"} == 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "The run at {{ $labels.instance }} does not answer."}

      - alert: ChromastreamPoolDown
        expr: up{job="chromastream-pool"} == 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "The pool at {{ $labels.instance }} does not answer."}

      - alert: ChromastreamInputDown
        expr: chromastream_input_up == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "The brokers of the input topic do not answer."}

      - alert: ChromastreamStalled
        # Records have waited all this time, so it is not the first event after a silence.
        expr: >-
          chromastream_last_batch_age_seconds > 300
          and sum without (topic_partition) (chromastream_consumer_lag_records) > 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "Events are waiting, and no batch has come for five minutes."}

      - alert: ChromastreamFallingBehind
        expr: >-
          sum without (topic_partition) (chromastream_consumer_lag_records) > 10000
          and sum without (topic_partition) (deriv(chromastream_consumer_lag_records[10m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Events come faster than they are colored."}

      - alert: ChromastreamDeadLetters
        expr: increase(chromastream_dead_letters_total[15m]) > 0
        labels: {severity: warning}
        annotations: {summary: "Records are being set aside as dead letters."}

      - alert: ChromastreamLateEvents
        expr: rate(chromastream_late_events_total[15m]) > 0.5 * rate(chromastream_events_total[15m])
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "Most events come late."}

      - alert: ChromastreamPaletteGrew
        expr: >-
          chromastream_palette > 1.5 * avg_over_time(chromastream_palette[1d])
          and chromastream_palette > 1.5 * chromastream_lower_bound
          unless chromastream_max_colors > 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "The palette has grown by half, and no clique accounts for it."}
