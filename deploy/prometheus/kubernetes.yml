# This configures a Prometheus that runs in Kubernetes. A scrape by annotation sends no token, so workers need this job.
# Mount the Secret monitor-read-token at /etc/monitor, and let Prometheus list and watch pods in the workers' namespace.
global:
  scrape_interval: 15s
  evaluation_interval: 15s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: condition-monitor-pods
    authorization:
      credentials_file: /etc/monitor/read_token
    kubernetes_sd_configs:
      - role: pod
        namespaces:
          names: [default]  # Name only the workers' namespace, since every pod that is found gets the token.
    relabel_configs:
      - source_labels: [__meta_kubernetes_pod_label_app, __meta_kubernetes_pod_container_port_name]
        regex: condition-monitor;http
        action: keep
      - source_labels: [__meta_kubernetes_pod_name]
        target_label: instance
