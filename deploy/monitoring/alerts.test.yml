# Each alert stays silent through ten healthy minutes, and fires on the fault that follows.
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="lrf"}', values: 1x10 0x20 }
    alert_rule_test:
      - { eval_time: 9m, alertname: LrfDown, exp_alerts: [] }
      - eval_time: 28m
        alertname: LrfDown
        exp_alerts:
          - exp_labels: { severity: critical, job: lrf }
            exp_annotations: { summary: "The gateway does not answer." }
  - interval: 1m
    input_series:
      - { series: 'lrf_degraded', values: 0x10 1x20 }
    alert_rule_test:
      - { eval_time: 9m, alertname: LrfDegraded, exp_alerts: [] }
      - eval_time: 28m
        alertname: LrfDegraded
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "PostgreSQL is away. Calls are served from this node's view and spool." }
  - interval: 1m
    input_series:
      - { series: 'lrf_spool_bytes', values: 1000x10 600000000x20 }
    alert_rule_test:
      - { eval_time: 9m, alertname: LrfSpoolFilling, exp_alerts: [] }
      - eval_time: 28m
        alertname: LrfSpoolFilling
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "The spool is half as large as its default limit. When it is full, reports are refused." }
  - interval: 1m
    input_series:
      - { series: 'lrf_exchanges_total{outcome="refused", result="101"}', values: 0x10 1+1x20 }
    alert_rule_test:
      - { eval_time: 9m, alertname: LrfRefusingMessages, exp_alerts: [] }
      - eval_time: 28m
        alertname: LrfRefusingMessages
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "Messages are refused because of overload, a rate limit or a full spool." }
  - interval: 1m
    input_series:
      - { series: 'lrf_exchanges_total{kind="locate", outcome="failed", peer="a"}', values: 0x10 9+9x20 }
      - { series: 'lrf_exchanges_total{kind="locate", outcome="ok", peer="a"}', values: 0+1x31 }
    alert_rule_test:
      - { eval_time: 9m, alertname: LrfRebidsFailing, exp_alerts: [] }
      - eval_time: 28m
        alertname: LrfRebidsFailing
        exp_alerts:
          - exp_labels: { severity: warning, peer: a }
            exp_annotations: { summary: "More than half of the rebids to a network fail." }
  - interval: 1m
    input_series:
      - { series: 'lrf_exchanges_total{kind="push", outcome="failed", peer="a"}', values: 0x10 9+9x20 }
    alert_rule_test:
      - { eval_time: 9m, alertname: LrfPushesFailing, exp_alerts: [] }
      - eval_time: 28m
        alertname: LrfPushesFailing
        exp_alerts:
          - exp_labels: { severity: critical, peer: a }
            exp_annotations: { summary: "Most pushes to a PSAP do not get through." }
  - interval: 1m
    input_series:
      - { series: 'lrf_key_pool_free{psap="a"}', values: 50x10 5x20 }
      - { series: 'lrf_key_pool_size{psap="a"}', values: 100x31 }
    alert_rule_test:
      - { eval_time: 9m, alertname: LrfKeyPoolLow, exp_alerts: [] }
      - eval_time: 28m
        alertname: LrfKeyPoolLow
        exp_alerts:
          - exp_labels: { severity: warning, psap: a }
            exp_annotations: { summary: "Less than a quarter of a PSAP's key pool is free." }
  - interval: 1m
    input_series:
      - { series: 'lrf_exchange_duration_seconds_bucket{kind="report", le="0.1"}', values: 0+9x10 90x20 }
      - { series: 'lrf_exchange_duration_seconds_bucket{kind="report", le="1"}', values: 0+9x31 }
      - { series: 'lrf_exchange_duration_seconds_bucket{kind="report", le="+Inf"}', values: 0+9x31 }
    alert_rule_test:
      - { eval_time: 9m, alertname: LrfReportsSlow, exp_alerts: [] }
      - eval_time: 28m
        alertname: LrfReportsSlow
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "One report in a hundred waits over half a second for its commit." }
  - interval: 1m
    input_series:
      - { series: 'lrf_calls_unlocated', values: 11x10 30x20 }
      - { series: 'lrf_calls_live', values: 40x31 }
    alert_rule_test:
      - { eval_time: 9m, alertname: LrfCallsWithoutPosition, exp_alerts: [] }
      - eval_time: 28m
        alertname: LrfCallsWithoutPosition
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "Most live calls have no position." }
  - interval: 1m
    input_series:
      - { series: 'lrf_sealing_lag_seconds', values: 1x10 90x20 }
      - { series: 'lrf_degraded', values: 0x31 }
    alert_rule_test:
      - { eval_time: 9m, alertname: LrfSealingBehind, exp_alerts: [] }
      - eval_time: 28m
        alertname: LrfSealingBehind
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "The record is not being sealed. Read the log, and run lrf audit verify." }
  - interval: 1m
    input_series:
      - { series: 'lrf_config_current', values: 1x10 0x20 }
    alert_rule_test:
      - { eval_time: 9m, alertname: LrfReloadRefused, exp_alerts: [] }
      - eval_time: 28m
        alertname: LrfReloadRefused
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "The configuration on disk is not the one in force." }
  - interval: 1m
    input_series:
      - { series: 'lrf_tls_expiry_timestamp_seconds', values: 1210500x31 }
    alert_rule_test:
      - { eval_time: 9m, alertname: LrfCertificateExpiring, exp_alerts: [] }
      - eval_time: 28m
        alertname: LrfCertificateExpiring
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "The gateway's certificate expires within two weeks." }
  - interval: 1m
    input_series:
      - { series: 'lrf_unrecorded_refusals_total', values: 0x10 5+5x20 }
    alert_rule_test:
      - { eval_time: 9m, alertname: LrfRefusalFlood, exp_alerts: [] }
      - eval_time: 28m
        alertname: LrfRefusalFlood
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "So many messages are refused that not all are stored." }
  - interval: 1m
    input_series:
      - { series: 'lrf_replay_failures_total', values: 0x10 0+60x20 }
    alert_rule_test:
      - { eval_time: 9m, alertname: LrfReplayFailing, exp_alerts: [] }
      - eval_time: 28m
        alertname: LrfReplayFailing
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "PostgreSQL answers, but the spool cannot be replayed. The log says why." }
  - interval: 1m
    input_series:
      - { series: 'lrf_database_lost_commits_total', values: 0x10 1x20 }
    alert_rule_test:
      - { eval_time: 9m, alertname: LrfCommitsLost, exp_alerts: [] }
      - eval_time: 28m
        alertname: LrfCommitsLost
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "PostgreSQL has lost commits. Check its replication, and run lrf audit resume if sealing has stopped." }
  - interval: 1m
    input_series:
      - { series: 'lrf_network_clock_offset_seconds{peer="gmlc-a"}', values: 0x10 -3600x20 }
    alert_rule_test:
      - { eval_time: 9m, alertname: LrfNetworkClockOff, exp_alerts: [] }
      - eval_time: 28m
        alertname: LrfNetworkClockOff
        exp_alerts:
          - exp_labels: { severity: warning, peer: gmlc-a }
            exp_annotations: { summary: "A network's times are steadily off. Check its clock and its time_zone." }
  - interval: 1m
    input_series:
      - { series: 'lrf_sip_unrecorded_redirects_total', values: 0x10 1+1x20 }
    alert_rule_test:
      - { eval_time: 9m, alertname: LrfRedirectsUnrecorded, exp_alerts: [] }
      - eval_time: 28m
        alertname: LrfRedirectsUnrecorded
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "SIP calls go to the default PSAP with no key, because they cannot be taken or recorded." }
  - interval: 1m
    input_series:
      - { series: 'lrf_exchanges_total{kind="lost", outcome="failed"}', values: 0x10 9+9x20 }
      - { series: 'lrf_exchanges_total{kind="lost", outcome="ok"}', values: 0+1x31 }
    alert_rule_test:
      - { eval_time: 9m, alertname: LrfLostFailing, exp_alerts: [] }
      - eval_time: 28m
        alertname: LrfLostFailing
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "The LoST server mostly fails. Calls are routed by local boundaries." }
  - interval: 1m
    input_series:
      - { series: 'lrf_sip_subscriptions_failed_total', values: 0x10 1+1x20 }
    alert_rule_test:
      - { eval_time: 9m, alertname: LrfSubscriptionsFailing, exp_alerts: [] }
      - eval_time: 28m
        alertname: LrfSubscriptionsFailing
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "An E-CSCF does not take subscriptions, so ended calls may keep their keys." }
  - interval: 1m
    input_series:
      - { series: 'lrf_handset_messages_total{fate="shed"}', values: 0x10 1+1x20 }
    alert_rule_test:
      - { eval_time: 9m, alertname: LrfHandsetMessagesShed, exp_alerts: [] }
      - eval_time: 28m
        alertname: LrfHandsetMessagesShed
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "Phones' messages are turned away, because of a flood, overload or a full disk." }
