apiVersion: v1
kind: Service
metadata:
  {{- include "rooftrace.metadata" . | nindent 2 }}
spec:
  clusterIP: None
  # A worker that waits out an outage is not ready, and that is when its metrics matter most.
  publishNotReadyAddresses: true
  selector:
    {{- include "rooftrace.workerLabels" . | nindent 4 }}
  ports:
    - name: metrics
      port: {{ .Values.metrics.port }}
      targetPort: metrics
