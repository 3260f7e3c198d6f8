# promtool test rules deploy/prometheus/rules.test.yml
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: a failing signal pages by name, but not at night
    interval: 1m
    input_series:
      - { series: 'headwayd_service_scheduled{corridor="all"}', values: 1x30 0x200 }
      - { series: 'headwayd_signal_failing{signal="opera"}', values: 0x9 1x100 }
      - { series: 'headwayd_signal_failing{signal="market"}', values: 0x100 }
    alert_rule_test:
      - { eval_time: 9m, alertname: HeadwaydSignalFailing, exp_alerts: [] }
      - eval_time: 12m
        alertname: HeadwaydSignalFailing
        exp_alerts:
          - exp_labels: { severity: page, signal: opera }
            exp_annotations:
              summary: Signal opera is not granting buses priority
              runbook: docs/runbook.md#headwaydsignalfailing
      - { eval_time: 45m, alertname: HeadwaydSignalFailing, exp_alerts: [] }

  - name: a high miss rate needs enough misses, a working signal and service
    interval: 1m
    input_series:
      - { series: 'headwayd_service_scheduled{corridor="all"}', values: 1x100 0x200 }
      - { series: 'headwayd_priority_passages_total{signal="market",route="T",verdict="missed"}', values: 0+1x150 }
      - { series: 'headwayd_priority_passages_total{signal="market",route="T",verdict="passed"}', values: 0+1x150 }
      - { series: 'headwayd_priority_passages_total{signal="market",route="T",verdict="not_eligible"}', values: 0+9x150 }
      - { series: 'headwayd_priority_passages_total{signal="good",route="T",verdict="missed"}', values: 0+1x150 }
      - { series: 'headwayd_priority_passages_total{signal="good",route="T",verdict="passed"}', values: 0+9x150 }
      - { series: 'headwayd_priority_passages_total{signal="quiet",route="T",verdict="missed"}', values: 0x30 2x120 }
      - { series: 'headwayd_priority_passages_total{signal="quiet",route="T",verdict="passed"}', values: 0x150 }
      - { series: 'headwayd_priority_passages_total{signal="dead",route="T",verdict="missed"}', values: 0+1x150 }
      - { series: 'headwayd_priority_passages_total{signal="dead",route="T",verdict="passed"}', values: 0x150 }
      - { series: 'headwayd_signal_failing{signal="dead"}', values: 1x150 }
    alert_rule_test:
      - { eval_time: 10m, alertname: HeadwaydHighMissRate, exp_alerts: [] }
      - eval_time: 70m
        alertname: HeadwaydHighMissRate
        exp_alerts:
          - exp_labels: { severity: ticket, signal: market }
            exp_annotations:
              summary: 50% of buses missed priority at market in the last hour
              runbook: docs/runbook.md#headwaydhighmissrate
      - { eval_time: 120m, alertname: HeadwaydHighMissRate, exp_alerts: [] }

  - name: a controller is blamed for requests that it does not serve, and not for buses that make none
    interval: 5m
    input_series:
      - { series: 'headwayd_priority_misses_total{signal="opera",route="T",cause="not_served"}', values: 0x6 1+1x6 7x20 }
      - { series: 'headwayd_priority_misses_total{signal="market",route="T",cause="no_request"}', values: 0+1x30 }
    alert_rule_test:
      - { eval_time: 36m, alertname: HeadwaydControllerNotServing, exp_alerts: [] }
      - eval_time: 60m
        alertname: HeadwaydControllerNotServing
        exp_alerts:
          - exp_labels: { severity: ticket, signal: opera }
            exp_annotations:
              summary: The controller of signal opera hears buses' requests, and does not act on them
              runbook: docs/runbook.md#headwaydcontrollernotserving
      - { eval_time: 110m, alertname: HeadwaydControllerNotServing, exp_alerts: [] }

  - name: silent radios are counted, and a silent log matters only while buses run
    interval: 1m
    input_series:
      - { series: 'headwayd_service_scheduled{corridor="all"}', values: 1x70 0x200 }
      - { series: headwayd_silent_radios, values: 0x9 2x100 }
      - { series: 'headwayd_feed_stale{stream="signal_events"}', values: 1x200 }
    alert_rule_test:
      - { eval_time: 20m, alertname: HeadwaydSilentRadios, exp_alerts: [] }
      - eval_time: 30m
        alertname: HeadwaydSilentRadios
        exp_alerts:
          - exp_labels: { severity: ticket }
            exp_annotations:
              summary: "Buses that never ask for signal priority: 2"
              runbook: docs/runbook.md#headwaydsilentradios
      - eval_time: 50m
        alertname: HeadwaydSignalLogStale
        exp_alerts:
          - exp_labels: { severity: ticket, stream: signal_events }
            exp_annotations:
              summary: No events are arriving from the signal controllers, though service is scheduled
              runbook: docs/runbook.md#headwaydsignallogstale
      - { eval_time: 90m, alertname: HeadwaydSignalLogStale, exp_alerts: [] }

  - name: level D must last, and level C is let be
    interval: 1m
    input_series:
      - { series: 'headwayd_efficiency_ratio{corridor="bad"}', values: 0.96x9 0.84x40 }
      - { series: 'headwayd_efficiency_ratio{corridor="dip"}', values: 0.96x9 0.7x10 0.96x30 }
      - { series: 'headwayd_efficiency_ratio{corridor="fair"}', values: 0.86x50 }
    alert_rule_test:
      - { eval_time: 20m, alertname: HeadwaydEfficiencyLow, exp_alerts: [] }
      - eval_time: 30m
        alertname: HeadwaydEfficiencyLow
        exp_alerts:
          - exp_labels: { severity: ticket, corridor: bad }
            exp_annotations:
              summary: Corridor bad has been at level D or E for 15 minutes
              runbook: docs/runbook.md#headwaydefficiencylow

  - name: recovery is slow only after a real fall, and while there is a rate
    interval: 1m
    input_series:
      - { series: 'headwayd_efficiency_ratio{corridor="slow"}', values: 0.96x9 0.88x30 0.93x100 }
      - { series: 'headwayd_efficiency_ratio{corridor="quick"}', values: 0.96x9 0.88x30 0.96x100 }
      - { series: 'headwayd_efficiency_ratio{corridor="steady"}', values: 0.93x140 }
      - { series: 'headwayd_efficiency_ratio{corridor="ended"}', values: 0.88x50 stale }
    alert_rule_test:
      - { eval_time: 60m, alertname: HeadwaydSlowRecovery, exp_alerts: [] }
      - eval_time: 80m
        alertname: HeadwaydSlowRecovery
        exp_alerts:
          - exp_labels: { severity: ticket, corridor: slow }
            exp_annotations:
              summary: Corridor slow has not recovered to level A in an hour
              runbook: docs/runbook.md#headwaydslowrecovery

  - name: stale feeds matter only in service
    interval: 1m
    input_series:
      - { series: 'headwayd_service_scheduled{corridor="all"}', values: 0x59 1x100 }
      - { series: 'headwayd_feed_stale{stream="positions"}', values: 1x160 }
      - { series: 'headwayd_feed_stale{stream="taps"}', values: 1x160 }
    alert_rule_test:
      - { eval_time: 55m, alertname: HeadwaydFeedStale, exp_alerts: [] }
      - { eval_time: 55m, alertname: HeadwaydTapsStale, exp_alerts: [] }
      - { eval_time: 65m, alertname: HeadwaydFeedStale, exp_alerts: [] }
      - eval_time: 75m
        alertname: HeadwaydFeedStale
        exp_alerts:
          - exp_labels: { severity: page, stream: positions }
            exp_annotations:
              summary: No bus positions are arriving, though service is scheduled
              runbook: docs/runbook.md#headwaydfeedstale
      - { eval_time: 75m, alertname: HeadwaydTapsStale, exp_alerts: [] }
      - eval_time: 110m
        alertname: HeadwaydTapsStale
        exp_alerts:
          - exp_labels: { severity: ticket, stream: taps }
            exp_annotations:
              summary: No fare taps are arriving, though service is scheduled
              runbook: docs/runbook.md#headwaydtapsstale

  - name: a low match rate is not raised for the last bus, or at night
    interval: 1m
    input_series:
      - { series: 'headwayd_buses_tracked{corridor="lost",route="T"}', values: 4x40 }
      - { series: 'headwayd_buses_scheduled{corridor="lost",route="T"}', values: 10x40 }
      - { series: 'headwayd_buses_tracked{corridor="fine",route="T"}', values: 9x40 }
      - { series: 'headwayd_buses_scheduled{corridor="fine",route="T"}', values: 10x40 }
      - { series: 'headwayd_buses_tracked{corridor="last",route="T"}', values: 0x40 }
      - { series: 'headwayd_buses_scheduled{corridor="last",route="T"}', values: 1x40 }
      - { series: 'headwayd_buses_tracked{corridor="night",route="T"}', values: 0x40 }
      - { series: 'headwayd_buses_scheduled{corridor="night",route="T"}', values: 0x40 }
    alert_rule_test:
      - { eval_time: 15m, alertname: HeadwaydLowMatchRate, exp_alerts: [] }
      - eval_time: 25m
        alertname: HeadwaydLowMatchRate
        exp_alerts:
          - exp_labels: { severity: ticket, corridor: lost }
            exp_annotations:
              summary: Only 40% of the buses of corridor lost match a route
              runbook: docs/runbook.md#headwaydlowmatchrate

  - name: lag is raised when it grows, not while a backlog drains
    interval: 1m
    input_series:
      - { series: 'headwayd_consumer_lag_records{stream="positions"}', values: 0+2000x40 }
      - { series: 'headwayd_consumer_lag_records{stream="taps"}', values: 900000-10000x40 }
    alert_rule_test:
      - { eval_time: 10m, alertname: HeadwaydConsumerLag, exp_alerts: [] }
      - eval_time: 25m
        alertname: HeadwaydConsumerLag
        exp_alerts:
          - exp_labels: { severity: ticket, stream: positions }
            exp_annotations:
              summary: The daemon is 50k positions records behind, and is not catching up
              runbook: docs/runbook.md#headwaydconsumerlag

  - name: checkpoints must keep failing
    interval: 1m
    input_series:
      - { series: 'headwayd_checkpoints_total{outcome="written"}', values: 0+30x30 900x30 }
      - { series: 'headwayd_checkpoints_total{outcome="failed"}', values: 0+1x30 60+30x30 }
    alert_rule_test:
      - { eval_time: 25m, alertname: HeadwaydCheckpointsFailing, exp_alerts: [] }
      - eval_time: 45m
        alertname: HeadwaydCheckpointsFailing
        exp_alerts:
          - exp_labels: { severity: page }
            exp_annotations:
              summary: Checkpoints are failing, so changes of plan may be refused
              runbook: docs/runbook.md#headwaydcheckpointsfailing

  - name: a restart is not an outage
    interval: 1m
    input_series:
      - { series: 'up{job="headwayd",instance="a"}', values: 1x9 0x1 1x9 0x10 }
    alert_rule_test:
      - { eval_time: 11m, alertname: HeadwaydDown, exp_alerts: [] }
      - eval_time: 28m
        alertname: HeadwaydDown
        exp_alerts:
          - exp_labels: { severity: page, job: headwayd, instance: a }
            exp_annotations:
              summary: headwayd is not answering
              runbook: docs/runbook.md#headwayddown

  - name: a scrape job that has gone is an outage
    interval: 1m
    input_series:
      - { series: 'up{job="other"}', values: 1x10 }
    alert_rule_test:
      - eval_time: 5m
        alertname: HeadwaydDown
        exp_alerts:
          - exp_labels: { severity: page, job: headwayd }
            exp_annotations:
              summary: headwayd is not answering
              runbook: docs/runbook.md#headwayddown

  - name: a loss is reported for an hour, even if it was found before the first scrape
    interval: 1m
    input_series:
      - { series: 'headwayd_records_lost_total{stream="positions"}', values: 0x69 40x90 }
      - { series: 'headwayd_records_lost_total{stream="taps"}', values: _x70 500x90 }
    alert_rule_test:
      - { eval_time: 65m, alertname: HeadwaydRecordsLost, exp_alerts: [] }
      - eval_time: 75m
        alertname: HeadwaydRecordsLost
        exp_alerts:
          - exp_labels: { severity: ticket, stream: positions }
            exp_annotations:
              summary: Kafka deleted positions before the daemon had read them
              runbook: docs/runbook.md#headwaydrecordslost
          - exp_labels: { severity: ticket, stream: taps }
            exp_annotations:
              summary: Kafka deleted taps before the daemon had read them
              runbook: docs/runbook.md#headwaydrecordslost
      - { eval_time: 140m, alertname: HeadwaydRecordsLost, exp_alerts: [] }

  - name: a source or an output must fail for longer than a broker takes to restart
    interval: 1m
    input_series:
      - { series: 'headwayd_source_failing{stream="taps"}', values: 1x3 0x5 1x30 }
      - { series: 'headwayd_output_failing{output="plans"}', values: 1x3 0x5 1x30 }
      - { series: headwayd_outputs_dropped_total, values: 0x20 900x20 }
    alert_rule_test:
      - { eval_time: 3m, alertname: HeadwaydSourceFailing, exp_alerts: [] }
      - { eval_time: 3m, alertname: HeadwaydOutputFailing, exp_alerts: [] }
      - { eval_time: 20m, alertname: HeadwaydOutputsDropped, exp_alerts: [] }
      - eval_time: 30m
        alertname: HeadwaydSourceFailing
        exp_alerts:
          - exp_labels: { severity: ticket, stream: taps }
            exp_annotations:
              summary: The source of taps cannot be read
              runbook: docs/runbook.md#headwaydsourcefailing
      - eval_time: 30m
        alertname: HeadwaydOutputFailing
        exp_alerts:
          - exp_labels: { severity: ticket, output: plans }
            exp_annotations:
              summary: The plans topic is taking no messages
              runbook: docs/runbook.md#headwaydoutputfailing
      - eval_time: 30m
        alertname: HeadwaydOutputsDropped
        exp_alerts:
          - exp_labels: { severity: ticket }
            exp_annotations:
              summary: Messages for an output topic have been dropped
              runbook: docs/runbook.md#headwaydoutputsdropped

  - name: a takeover is not an outage
    interval: 1m
    input_series:
      - { series: 'headwayd_network_owned{instance="a",network="north"}', values: 1x9 0x30 }
      - { series: 'headwayd_network_owned{instance="b",network="north"}', values: 0x10 1x9 0x20 }
    alert_rule_test:
      - { eval_time: 13m, alertname: HeadwaydNetworkUnowned, exp_alerts: [] }
      - eval_time: 25m
        alertname: HeadwaydNetworkUnowned
        exp_alerts:
          - exp_labels: { severity: page, network: north }
            exp_annotations:
              summary: No member of the cluster is running network north
              runbook: docs/runbook.md#headwaydnetworkunowned

  - name: predictions must stay wrong or overconfident, and in service
    interval: 1m
    input_series:
      - { series: 'headwayd_service_scheduled{corridor="good"}', values: 1x60 0x60 }
      - { series: 'headwayd_prediction_coverage_ratio{corridor="good",horizon="6-10m"}', values: 0.78x120 }
      - { series: 'headwayd_prediction_error_seconds{corridor="good",horizon="6-10m"}', values: 80x120 }
      - { series: 'headwayd_prediction_error_seconds{corridor="good",horizon="10-15m"}', values: 190x120 }
      - { series: 'headwayd_prediction_coverage_ratio{corridor="dip",horizon="6-10m"}', values: 0.8x9 0.5x20 0.8x90 }
      - { series: 'headwayd_prediction_coverage_ratio{corridor="sure",horizon="6-10m"}', values: 0.8x9 0.5x110 }
      - { series: 'headwayd_prediction_error_seconds{corridor="wrong",horizon="6-10m"}', values: 80x9 200x110 }
    alert_rule_test:
      - { eval_time: 35m, alertname: HeadwaydPredictionsPoor, exp_alerts: [] }
      - eval_time: 45m
        alertname: HeadwaydPredictionsPoor
        exp_alerts:
          - exp_labels: { severity: ticket, corridor: sure, horizon: 6-10m }
            exp_annotations:
              summary: Arrival predictions for corridor sure have been poor for 30 minutes
              runbook: docs/runbook.md#headwaydpredictionspoor
          - exp_labels: { severity: ticket, corridor: wrong, horizon: 6-10m }
            exp_annotations:
              summary: Arrival predictions for corridor wrong have been poor for 30 minutes
              runbook: docs/runbook.md#headwaydpredictionspoor
      - { eval_time: 80m, alertname: HeadwaydPredictionsPoor, exp_alerts: [] }

  - name: a timetable is replaced in its last week, or else somebody is woken
    interval: 1m
    input_series:
      - { series: headwayd_timetable_remaining_seconds, values: 700000x9 600000x9 -60x9 }
    alert_rule_test:
      - { eval_time: 5m, alertname: HeadwaydTimetableExpiring, exp_alerts: [] }
      - { eval_time: 15m, alertname: HeadwaydTimetableExpired, exp_alerts: [] }
      - eval_time: 15m
        alertname: HeadwaydTimetableExpiring
        exp_alerts:
          - exp_labels: { severity: ticket }
            exp_annotations:
              summary: The timetable ends within a week
              runbook: docs/runbook.md#headwaydtimetableexpiring
      - eval_time: 25m
        alertname: HeadwaydTimetableExpired
        exp_alerts:
          - exp_labels: { severity: page }
            exp_annotations:
              summary: The timetable has expired, so there are no rates, plans or holds
              runbook: docs/runbook.md#headwaydtimetableexpired
