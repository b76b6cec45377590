apiVersion: apps/v1
kind: StatefulSet
metadata: {name: prometheus}
spec:
  serviceName: prometheus
  selector: {matchLabels: {app: prometheus}}
  template:
    metadata: {labels: {app: prometheus}}
    spec:
      securityContext: {runAsUser: 65534, runAsGroup: 65534, fsGroup: 65534}
      containers:
        - name: main
          image: prom/prometheus:v3.5.0
          args:
            - --config.file=/etc/prometheus/prometheus.yml
            - --storage.tsdb.path=/prometheus
            - --storage.tsdb.retention.time=30d
            - --storage.tsdb.retention.size=4GB
          readinessProbe: {httpGet: {path: /-/ready, port: 9090}}
          livenessProbe: {httpGet: {path: /-/healthy, port: 9090}, timeoutSeconds: 5}
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 1Gi}
          volumeMounts:
            - {name: data, mountPath: /prometheus}
            - {name: config, mountPath: /etc/prometheus}
      volumes:
        - {name: config, configMap: {name: prometheus}}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources: {requests: {storage: 8Gi}}
---
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: grafana}
spec:
  serviceName: grafana
  selector: {matchLabels: {app: grafana}}
  template:
    metadata: {labels: {app: grafana}}
    spec:
      securityContext: {runAsUser: 472, runAsGroup: 472, fsGroup: 472}
      containers:
        - name: main
          image: grafana/grafana:12.3.1
          envFrom: [{configMapRef: {name: settings}}]
          readinessProbe: {httpGet: {path: /api/health, port: 3000, scheme: HTTPS}}
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 1Gi}
          volumeMounts:
            - {name: data, mountPath: /var/lib/grafana}
            - {name: dashboards, mountPath: /etc/grafana/dashboards}
            - {name: config, subPath: grafana.ini, mountPath: /etc/grafana/grafana.ini}
            - name: config
              subPath: datasources.yml
              mountPath: /etc/grafana/provisioning/datasources/pulsefleet.yml
            - name: config
              subPath: providers.yml
              mountPath: /etc/grafana/provisioning/dashboards/pulsefleet.yml
            - {name: secrets, mountPath: /run/secrets, readOnly: true}
      volumes:
        - {name: config, configMap: {name: grafana}}
        - {name: dashboards, configMap: {name: dashboards}}
        - name: secrets
          secret:
            secretName: pulsefleet
            items:
              - {key: ca.pem, path: ca.pem}
              - {key: grafana.pem, path: grafana.pem}
              - {key: grafana-password, path: grafana-password}
              - {key: influx-grafana-password, path: influx-grafana-password}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources: {requests: {storage: 1Gi}}
