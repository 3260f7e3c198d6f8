apiVersion: 1
providers:
  - { name: headwayd, type: file, options: { path: /etc/grafana/dashboards } }
