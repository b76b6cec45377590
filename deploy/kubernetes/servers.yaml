apiVersion: apps/v1
kind: StatefulSet
metadata: {name: mosquitto}
spec:
  serviceName: mosquitto
  selector: {matchLabels: {app: mosquitto}}
  template:
    metadata: {labels: {app: mosquitto}}
    spec:
      securityContext: {runAsUser: 1883, runAsGroup: 1883, fsGroup: 1883}
      terminationGracePeriodSeconds: 60
      containers:
        - name: main
          image: eclipse-mosquitto:2.0.22
          command: [sh, /etc/pulsefleet/start.sh]
          readinessProbe: {tcpSocket: {port: 8883}}
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {memory: 3Gi}
          volumeMounts:
            - {name: data, mountPath: /mosquitto/data}
            - {name: config, mountPath: /etc/pulsefleet}
            - {name: secrets, mountPath: /run/secrets, readOnly: true}
      volumes:
        - {name: config, configMap: {name: mosquitto}}
        - name: secrets
          secret:
            secretName: pulsefleet
            items:
              - {key: mosquitto.pem, path: mosquitto.pem}
              - {key: mosquitto-accounts.json, path: mosquitto-accounts.json}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources: {requests: {storage: 8Gi}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: triton}
spec:
  selector: {matchLabels: {app: triton}}
  template:
    metadata: {labels: {app: triton}}
    spec:
      securityContext: {runAsUser: 1000, runAsGroup: 1000, fsGroup: 1000}
      initContainers:
        - name: models
          image: pulsefleet
          command: [cp, -R, /opt/models/., /models/repository]
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts: [{name: models, mountPath: /models}]
      containers:
        - name: main
          image: nvcr.io/nvidia/tritonserver:25.08-py3
          args: [sh, /etc/pulsefleet/start.sh]
          startupProbe:
            httpGet: {path: /v2/health/ready, port: 8000}
            failureThreshold: 30
          readinessProbe: {httpGet: {path: /v2/health/ready, port: 8000}}
          livenessProbe: {httpGet: {path: /v2/health/live, port: 8000}, timeoutSeconds: 5}
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 4Gi}
          volumeMounts:
            - {name: models, mountPath: /models, subPath: repository, readOnly: true}
            - {name: config, mountPath: /etc/pulsefleet}
            - {name: secrets, mountPath: /run/secrets, readOnly: true}
      volumes:
        - {name: models, emptyDir: {}}
        - {name: config, configMap: {name: triton}}
        - name: secrets
          secret:
            secretName: pulsefleet
            items:
              - {key: triton.pem, path: triton.pem}
              - {key: triton-key, path: triton-key}
