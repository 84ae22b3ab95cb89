# Scrapes one gateway and evaluates its alerts. The rules expect the job to be called floorgate.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: floorgate
    static_configs:
      - targets: ["127.0.0.1:8380"]
    # If the gateway has a token:
    # authorization:
    #   credentials_file: /etc/prometheus/floorgate-token
