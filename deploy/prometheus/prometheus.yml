rule_files: [alerts.yml]

scrape_configs:
  # The alerts expect this name. Scrape each replica itself, not the proxy.
  - job_name: frontdoor
    scrape_interval: 30s
    authorization:
      # From: frontdoor token create prometheus --scopes metrics
      credentials_file: /etc/prometheus/frontdoor-token
    static_configs:
      - targets: ["127.0.0.1:8080"]
