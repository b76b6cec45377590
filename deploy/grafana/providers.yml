apiVersion: 1
providers:
  - name: pulsefleet
    folder: pulsefleet
    type: file
    options: {path: /etc/grafana/dashboards}
