apiVersion: 1
datasources:
  - &influxdb
    name: Results
    uid: pulsefleet-results
    type: influxdb
    access: proxy
    url: $PULSEFLEET_INFLUX__URL
    user: grafana
    isDefault: true
    jsonData: {dbName: pulsefleet, httpMode: GET, timeInterval: 1s, tlsAuthWithCACert: true}
    secureJsonData:
      password: $__file{/run/secrets/influx-grafana-password}
      tlsCACert: $__file{/run/secrets/ca.pem}

  - <<: *influxdb
    name: Ten-minute means
    uid: pulsefleet-summary
    isDefault: false
    jsonData: {dbName: pulsefleet_summary, httpMode: GET, timeInterval: 10m, tlsAuthWithCACert: true}

  - name: Prometheus
    uid: pulsefleet-metrics
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    jsonData: {timeInterval: 10s}
