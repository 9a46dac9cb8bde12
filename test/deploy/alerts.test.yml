rule_files: [../../deploy/prometheus/alerts.yml]

tests:
  - name: a healthy server raises nothing
    interval: 1m
    input_series:
      - { series: 'up{job="frontdoor",instance="a"}', values: 1x60 }
      - { series: 'up{job="another",instance="b"}', values: 0x60 }
      - { series: ocm_database_up, values: 1x60 }
      - { series: 'ocm_pairing_up{pairing="files"}', values: 1x60 }
      - { series: ocm_outbox_oldest_seconds, values: 0+60x60 }
      - { series: ocm_outbox_depth, values: 20x60 }
      - { series: 'ocm_requests_total{status="200"}', values: 0+600x60 }
      - { series: 'ocm_requests_total{status="500"}', values: 1x60 }
      - { series: 'ocm_signature_failures_total{reason="missing"}', values: 0+600x60 }
      - { series: 'ocm_request_seconds_bucket{route="/ocm/token",le="0.5"}', values: 0+99x60 }
      - { series: 'ocm_request_seconds_bucket{route="/ocm/token",le="+Inf"}', values: 0+100x60 }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 50m, exp_samples: [] }

  - name: with no replica left there is one alert
    interval: 1m
    input_series:
      - { series: 'up{job="frontdoor",instance="a"}', values: 0x60 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 50m
        exp_samples:
          - { labels: '{alertname="FrontdoorDown"}', value: 1 }

  - name: each other fault raises its own
    interval: 1m
    input_series:
      - { series: 'up{job="frontdoor",instance="a"}', values: 1x60 }
      - { series: 'up{job="frontdoor",instance="b"}', values: 0x60 }
      - { series: ocm_database_up, values: 0x60 }
      - { series: 'ocm_pairing_up{pairing="files"}', values: 0x60 }
      - { series: ocm_outbox_oldest_seconds, values: 90000+60x60 }
      - { series: ocm_outbox_depth, values: 2000x60 }
      - { series: 'ocm_requests_total{status="429"}', values: 0+600x60 }
      # The first error makes the series, which then never rises.
      - { series: 'ocm_requests_total{status="500"}', values: _x45 1x15 }
      - { series: 'ocm_signature_failures_total{reason="time"}', values: 0+60x60 }
      - { series: 'ocm_request_seconds_bucket{route="/ocm/token",le="0.5"}', values: 0+50x60 }
      - { series: 'ocm_request_seconds_bucket{route="/ocm/token",le="2.5"}', values: 0+100x60 }
      - { series: 'ocm_request_seconds_bucket{route="/ocm/token",le="+Inf"}', values: 0+100x60 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 50m
        exp_samples:
          - { labels: '{alertname="FrontdoorReplicaDown"}', value: 1 }
          - { labels: '{alertname="FrontdoorDatabaseAway"}', value: 1 }
          - { labels: '{alertname="FrontdoorInternalErrors"}', value: 1 }
          - { labels: '{alertname="FrontdoorPairingDown"}', value: 1 }
          - { labels: '{alertname="FrontdoorMessageStuck"}', value: 1 }
          - { labels: '{alertname="FrontdoorOutboxBacklog"}', value: 1 }
          - { labels: '{alertname="FrontdoorSignaturesFailing"}', value: 1 }
          - { labels: '{alertname="FrontdoorRateLimiting"}', value: 1 }
          - { labels: '{alertname="FrontdoorTokensSlow"}', value: 1 }
