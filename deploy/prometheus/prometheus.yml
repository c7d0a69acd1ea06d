# A whole configuration for a Prometheus on the dashboard's machine. Or copy the job and the rules into your own.
rule_files:
  - alerts.yml

scrape_configs:
  - job_name: wasn
    scrape_interval: 15s
    static_configs:
      - targets: ["127.0.0.1:8570"] # one `wasn dashboard` for each fusion
    # For a dashboard that has an access token:
    # authorization:
    #   credentials_file: /etc/prometheus/wasn-dashboard.token
