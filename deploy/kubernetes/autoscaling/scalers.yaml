apiVersion: keda.sh/v1alpha1
kind: TriggerAuthentication
metadata: {name: kafka}
spec:
  secretTargetRef:
    - {parameter: username, name: pulsefleet, key: kafka-username}
    - {parameter: password, name: pulsefleet, key: kafka-password}
    - {parameter: ca, name: pulsefleet, key: ca.pem}
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: beats}
spec:
  scaleTargetRef: {name: beats}
  triggers:
    - type: kafka
      metadata: {consumerGroup: pulsefleet.beats, topic: pulsefleet.frames}
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: transfer}
spec:
  scaleTargetRef: {name: transfer}
  triggers:
    - type: kafka
      metadata: {consumerGroup: pulsefleet.transfer, topic: pulsefleet.beats}
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: inference}
spec:
  scaleTargetRef: {name: inference}
  triggers:
    - type: kafka
      metadata: {consumerGroup: pulsefleet.inference, topic: pulsefleet.aortic}
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: alerts}
spec:
  scaleTargetRef: {name: alerts}
  triggers:
    - type: kafka
      metadata: {consumerGroup: pulsefleet.alerts, topic: pulsefleet.beats}
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: recorder}
spec:
  scaleTargetRef: {name: recorder}
  triggers:
    - type: kafka
      metadata: {consumerGroup: pulsefleet.recorder, topic: pulsefleet.beats}
