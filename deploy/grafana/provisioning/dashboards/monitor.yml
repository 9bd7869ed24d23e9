apiVersion: 1
providers:
  - {name: condition-monitor, type: file, options: {path: /var/lib/dashboards}}
