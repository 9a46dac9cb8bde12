groups:
  - name: frontdoor
    rules:
      - alert: FrontdoorDown
        expr: absent(up{job="frontdoor"} == 1)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No replica answers. Check the service, and the token of the scrape.

      - alert: FrontdoorReplicaDown
        expr: up{job="frontdoor"} == 0 and on (job) max by (job) (up) == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} does not answer."

      - alert: FrontdoorDatabaseAway
        expr: ocm_database_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot use its database."

      - alert: FrontdoorInternalErrors
        expr: |
          sum(rate(ocm_requests_total{status="500"}[10m])) > 0
          or count(ocm_requests_total{status="500"} unless ocm_requests_total offset 10m) > 0
        labels: { severity: warning }
        annotations:
          summary: Requests have ended in an internal error. The log has each cause, at the level "error".

      - alert: FrontdoorPairingDown
        expr: max by (pairing) (ocm_pairing_up) == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Shares of {{ $labels.pairing }} may not open. Run: frontdoor pairing check {{ $labels.pairing }}"

      # A peer that is down for some hours is ordinary. A new share is given up after three days.
      - alert: FrontdoorMessageStuck
        expr: max(ocm_outbox_oldest_seconds) > 86400
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "A message has waited for over a day. Run: frontdoor outbox list"

      - alert: FrontdoorOutboxBacklog
        expr: max(ocm_outbox_depth) > 1000
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "Over 1,000 messages wait. Run: frontdoor outbox list"

      - alert: FrontdoorSignaturesFailing
        expr: sum by (reason) (rate(ocm_signature_failures_total{reason=~"time|digest|key|mismatch"}[10m])) > 0.1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Signatures keep failing ({{ $labels.reason }}). To check the clock and the proxy, run: frontdoor doctor"

      - alert: FrontdoorRateLimiting
        expr: sum(rate(ocm_requests_total{status="429"}[10m])) > 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Requests keep being limited. If honest peers are, check OCM_TRUSTED_PROXIES.

      - alert: FrontdoorTokensSlow
        expr: histogram_quantile(0.95, sum by (le) (rate(ocm_request_seconds_bucket{route="/ocm/token"}[10m]))) > 0.5
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: One token request in twenty takes over half a second. Look at the database first.
