# Alerts for headwayd. docs/runbook.md says what to do about each.
#
# `page` is for waking someone, and `ticket` for working hours. The daemon's scrape job must be named headwayd.
groups:
  - name: headwayd
    rules:
      # Present only while the timetable has a bus out, which keeps the night quiet.
      - record: instance:headwayd_in_service
        expr: max by (job, instance, network) (headwayd_service_scheduled) == 1

      - alert: HeadwaydSignalFailing
        expr: headwayd_signal_failing == 1 and on (job, instance, network) instance:headwayd_in_service
        for: 30s
        labels: { severity: page }
        annotations:
          summary: Signal {{ $labels.signal }} is not granting buses priority
          runbook: docs/runbook.md#headwaydsignalfailing

      # A signal that has failed in the same hour has already been reported.
      - alert: HeadwaydHighMissRate
        expr: |
          (
              sum without (route, verdict) (increase(headwayd_priority_passages_total{verdict="missed"}[1h]))
            / sum without (route, verdict) (increase(headwayd_priority_passages_total{verdict=~"passed|missed"}[1h]))
            > 0.25
          )
          and sum without (route, verdict) (increase(headwayd_priority_passages_total{verdict="missed"}[1h])) >= 5
          and on (job, instance, network) instance:headwayd_in_service
          unless max_over_time(headwayd_signal_failing[1h]) == 1
        for: 15m
        labels: { severity: ticket }
        annotations:
          summary: "{{ $value | humanizePercentage }} of buses missed priority at {{ $labels.signal }} in the last hour"
          runbook: docs/runbook.md#headwaydhighmissrate

      - alert: HeadwaydControllerNotServing
        expr: sum without (route, cause) (increase(headwayd_priority_misses_total{cause="not_served"}[30m])) >= 3
        for: 1m
        labels: { severity: ticket }
        annotations:
          summary: The controller of signal {{ $labels.signal }} hears buses' requests, and does not act on them
          runbook: docs/runbook.md#headwaydcontrollernotserving

      - alert: HeadwaydSilentRadios
        expr: headwayd_silent_radios > 0
        for: 15m
        labels: { severity: ticket }
        annotations:
          summary: "Buses that never ask for signal priority: {{ $value }}"
          runbook: docs/runbook.md#headwaydsilentradios

      - alert: HeadwaydSignalLogStale
        expr: headwayd_feed_stale{stream="signal_events"} == 1 and on (job, instance, network) instance:headwayd_in_service
        for: 45m
        labels: { severity: ticket }
        annotations:
          summary: No events are arriving from the signal controllers, though service is scheduled
          runbook: docs/runbook.md#headwaydsignallogstale

      - alert: HeadwaydEfficiencyLow
        expr: headwayd_efficiency_ratio < 0.85
        for: 15m
        labels: { severity: ticket }
        annotations:
          summary: Corridor {{ $labels.corridor }} has been at level D or E for 15 minutes
          runbook: docs/runbook.md#headwaydefficiencylow

      # It fell below level B, and an hour later it is still not back at A.
      - alert: HeadwaydSlowRecovery
        expr: max_over_time(headwayd_efficiency_ratio[1h]) < 0.95 and headwayd_efficiency_ratio offset 1h < 0.9 and headwayd_efficiency_ratio
        for: 5m
        labels: { severity: ticket }
        annotations:
          summary: Corridor {{ $labels.corridor }} has not recovered to level A in an hour
          runbook: docs/runbook.md#headwaydslowrecovery

      - alert: HeadwaydFeedStale
        expr: headwayd_feed_stale{stream="positions"} == 1 and on (job, instance, network) instance:headwayd_in_service
        for: 10m
        labels: { severity: page }
        annotations:
          summary: No bus positions are arriving, though service is scheduled
          runbook: docs/runbook.md#headwaydfeedstale

      - alert: HeadwaydTapsStale
        expr: headwayd_feed_stale{stream="taps"} == 1 and on (job, instance, network) instance:headwayd_in_service
        for: 45m
        labels: { severity: ticket }
        annotations:
          summary: No fare taps are arriving, though service is scheduled
          runbook: docs/runbook.md#headwaydtapsstale

      # Once it has expired no service is scheduled, which silences the alerts about feeds.
      - alert: HeadwaydTimetableExpiring
        expr: headwayd_timetable_remaining_seconds < 7 * 86400
        labels: { severity: ticket }
        annotations:
          summary: The timetable ends within a week
          runbook: docs/runbook.md#headwaydtimetableexpiring

      - alert: HeadwaydTimetableExpired
        expr: headwayd_timetable_remaining_seconds < 0
        labels: { severity: page }
        annotations:
          summary: The timetable has expired, so there are no rates, plans or holds
          runbook: docs/runbook.md#headwaydtimetableexpired

      - alert: HeadwaydLowMatchRate
        expr: |
          sum without (route) (headwayd_buses_tracked) / sum without (route) (headwayd_buses_scheduled) < 0.6
          and sum without (route) (headwayd_buses_scheduled) >= 3
        for: 20m
        labels: { severity: ticket }
        annotations:
          summary: Only {{ $value | humanizePercentage }} of the buses of corridor {{ $labels.corridor }} match a route
          runbook: docs/runbook.md#headwaydlowmatchrate

      # On three real feeds, these two figures average about 0.8 and under 90 s.
      - alert: HeadwaydPredictionsPoor
        expr: |
          (
               headwayd_prediction_coverage_ratio{horizon="6-10m"} < 0.6
            or headwayd_prediction_error_seconds{horizon="6-10m"} > 180
          )
          and on (job, instance, network) instance:headwayd_in_service
        for: 30m
        labels: { severity: ticket }
        annotations:
          summary: Arrival predictions for corridor {{ $labels.corridor }} have been poor for 30 minutes
          runbook: docs/runbook.md#headwaydpredictionspoor

      # A backlog that is shrinking needs nobody.
      - alert: HeadwaydConsumerLag
        expr: headwayd_consumer_lag_records > 10000 and deriv(headwayd_consumer_lag_records[10m]) >= 0
        for: 10m
        labels: { severity: ticket }
        annotations:
          summary: The daemon is {{ $value | humanize }} {{ $labels.stream }} records behind, and is not catching up
          runbook: docs/runbook.md#headwaydconsumerlag

      # A loss is often found at start-up, before the first scrape, so a counter that is new and not 0 has risen too.
      - alert: HeadwaydRecordsLost
        expr: |
          increase(headwayd_records_lost_total[1h]) > 0
          or (headwayd_records_lost_total > 0 unless headwayd_records_lost_total offset 1h)
        labels: { severity: ticket }
        annotations:
          summary: Kafka deleted {{ $labels.stream }} before the daemon had read them
          runbook: docs/runbook.md#headwaydrecordslost

      - alert: HeadwaydSourceFailing
        expr: headwayd_source_failing == 1
        for: 15m
        labels: { severity: ticket }
        annotations:
          summary: The source of {{ $labels.stream }} cannot be read
          runbook: docs/runbook.md#headwaydsourcefailing

      - alert: HeadwaydOutputFailing
        expr: headwayd_output_failing == 1
        for: 5m
        labels: { severity: ticket }
        annotations:
          summary: The {{ $labels.output }} topic is taking no messages
          runbook: docs/runbook.md#headwaydoutputfailing

      - alert: HeadwaydOutputsDropped
        expr: increase(headwayd_outputs_dropped_total[1h]) > 0
        labels: { severity: ticket }
        annotations:
          summary: Messages for an output topic have been dropped
          runbook: docs/runbook.md#headwaydoutputsdropped

      - alert: HeadwaydCheckpointsFailing
        expr: |
          sum without (outcome) (increase(headwayd_checkpoints_total{outcome="failed"}[5m])) > 0
          unless sum without (outcome) (increase(headwayd_checkpoints_total{outcome="written"}[5m])) > 0
        for: 5m
        labels: { severity: page }
        annotations:
          summary: Checkpoints are failing, so changes of plan may be refused
          runbook: docs/runbook.md#headwaydcheckpointsfailing

      - alert: HeadwaydDown
        expr: up{job="headwayd"} == 0 or absent(up{job="headwayd"})
        for: 3m
        labels: { severity: page }
        annotations:
          summary: headwayd is not answering
          runbook: docs/runbook.md#headwayddown

      - alert: HeadwaydNetworkUnowned
        expr: max by (job, network) (headwayd_network_owned) == 0
        for: 2m
        labels: { severity: page }
        annotations:
          summary: No member of the cluster is running network {{ $labels.network }}
          runbook: docs/runbook.md#headwaydnetworkunowned
