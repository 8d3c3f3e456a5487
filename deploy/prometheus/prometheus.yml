# A whole configuration for a Prometheus on the server's host. To use one that you have, copy the
# rule file's entry and the job. The alerts know the servers by the job's name.

global:
  evaluation_interval: 15s

rule_files:
  - mcdata-alerts.yml

scrape_configs:
  - job_name: mcdata
    scrape_interval: 15s
    static_configs:
      # `[admin] listen`, as the package sets it. `mcdata init` uses port 9090.
      - targets: ["127.0.0.1:9282"]
    # With `[admin] token-file`, give Prometheus a copy that only it can read.
    # authorization:
    #   credentials_file: /etc/prometheus/mcdata.token
