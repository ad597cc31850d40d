# Prometheus alert rules. They expect the gateways to be scraped under the job "lrf".
groups:
  - name: lrf
    rules:
      - alert: LrfDown
        expr: up{job="lrf"} == 0
        for: 30s
        labels: { severity: critical }
        annotations: { summary: "The gateway does not answer." }
      - alert: LrfDegraded
        expr: lrf_degraded == 1
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "PostgreSQL is away. Calls are served from this node's view and spool." }
      - alert: LrfSpoolFilling
        expr: lrf_spool_bytes > 512 * 1024 * 1024
        labels: { severity: critical }
        annotations: { summary: "The spool is half as large as its default limit. When it is full, reports are refused." }
      - alert: LrfReplayFailing
        expr: rate(lrf_replay_failures_total[2m]) > 0
        for: 3m
        labels: { severity: critical }
        annotations: { summary: "PostgreSQL answers, but the spool cannot be replayed. The log says why." }
      - alert: LrfCommitsLost
        expr: increase(lrf_database_lost_commits_total[1h]) > 0
        labels: { severity: critical }
        annotations: { summary: "PostgreSQL has lost commits. Check its replication, and run lrf audit resume if sealing has stopped." }
      - alert: LrfNetworkClockOff
        expr: lrf_network_clock_offset_seconds != 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "A network's times are steadily off. Check its clock and its time_zone." }
      - alert: LrfRefusingMessages
        expr: sum by (instance) (rate(lrf_exchanges_total{outcome="unavailable"}[2m]) or rate(lrf_exchanges_total{result="101"}[2m])) > 0
        labels: { severity: critical }
        annotations: { summary: "Messages are refused because of overload, a rate limit or a full spool." }
      - alert: LrfRebidsFailing
        expr: >
          sum by (peer) (rate(lrf_exchanges_total{kind="locate", outcome="failed"}[10m]))
          / sum by (peer) (rate(lrf_exchanges_total{kind="locate"}[10m])) > 0.5
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "More than half of the rebids to a network fail." }
      - alert: LrfPushesFailing
        expr: sum by (peer) (rate(lrf_exchanges_total{kind="push", outcome="failed"}[5m])) / sum by (peer) (rate(lrf_exchanges_total{kind="push"}[5m])) > 0.5
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "Most pushes to a PSAP do not get through." }
      - alert: LrfKeyPoolLow
        expr: min by (psap) (lrf_key_pool_free / lrf_key_pool_size) < 0.25
        labels: { severity: warning }
        annotations: { summary: "Less than a quarter of a PSAP's key pool is free." }
      - alert: LrfReportsSlow
        expr: histogram_quantile(0.99, sum by (instance, le) (rate(lrf_exchange_duration_seconds_bucket{kind="report"}[5m]))) > 0.5
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "One report in a hundred waits over half a second for its commit." }
      - alert: LrfCallsWithoutPosition
        expr: lrf_calls_unlocated > 10 and lrf_calls_unlocated / lrf_calls_live > 0.5
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "Most live calls have no position." }
      - alert: LrfSealingBehind
        expr: lrf_sealing_lag_seconds > 60 and lrf_degraded == 0
        for: 1m
        labels: { severity: warning }
        annotations: { summary: "The record is not being sealed. Read the log, and run lrf audit verify." }
      - alert: LrfReloadRefused
        expr: lrf_config_current == 0
        labels: { severity: warning }
        annotations: { summary: "The configuration on disk is not the one in force." }
      - alert: LrfCertificateExpiring
        expr: lrf_tls_expiry_timestamp_seconds - time() < 14 * 86400
        labels: { severity: warning }
        annotations: { summary: "The gateway's certificate expires within two weeks." }
      - alert: LrfRefusalFlood
        expr: rate(lrf_unrecorded_refusals_total[5m]) > 0
        labels: { severity: warning }
        annotations: { summary: "So many messages are refused that not all are stored." }
      - alert: LrfRedirectsUnrecorded
        expr: increase(lrf_sip_unrecorded_redirects_total[5m]) > 0
        labels: { severity: critical }
        annotations: { summary: "SIP calls go to the default PSAP with no key, because they cannot be taken or recorded." }
      - alert: LrfLostFailing
        expr: sum(rate(lrf_exchanges_total{kind="lost", outcome="failed"}[10m])) / sum(rate(lrf_exchanges_total{kind="lost"}[10m])) > 0.5
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "The LoST server mostly fails. Calls are routed by local boundaries." }
      - alert: LrfSubscriptionsFailing
        expr: rate(lrf_sip_subscriptions_failed_total[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "An E-CSCF does not take subscriptions, so ended calls may keep their keys." }
      - alert: LrfHandsetMessagesShed
        expr: sum by (channel) (rate(lrf_handset_messages_total{fate="shed"}[5m])) > 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "Phones' messages are turned away, because of a flood, overload or a full disk." }
