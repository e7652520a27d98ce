{{- if eq .Values.autoscaling.mode "keda" }}
{{- $kafka := .Values.kafka }}
{{- $keda := .Values.autoscaling.keda }}
{{- $mechanisms := dict "PLAIN" "plaintext" "SCRAM-SHA-256" "scram_sha256" "SCRAM-SHA-512" "scram_sha512" "OAUTHBEARER" "oauthbearer" }}
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  {{- include "rooftrace.metadata" . | nindent 2 }}
spec:
  scaleTargetRef:
    name: {{ include "rooftrace.fullname" . }}
  minReplicaCount: {{ .Values.autoscaling.minReplicas }}
  maxReplicaCount: {{ .Values.autoscaling.maxReplicas }}
  cooldownPeriod: {{ $keda.cooldownPeriod }}
  triggers:
    {{- range $lane, $lag := dict "input" $keda.inputLag "replay" $keda.replayLag }}
    - type: kafka
      name: {{ $lane }}
      metadata:
        bootstrapServers: {{ quote $kafka.bootstrap }}
        consumerGroup: {{ quote $kafka.groupId }}
        topic: {{ get $kafka.topics $lane | quote }}
        lagThreshold: {{ quote $lag }}
        offsetResetPolicy: {{ eq $lane "input" | ternary $kafka.offsetReset "earliest" }}
        tls: {{ hasSuffix "SSL" $kafka.securityProtocol | ternary "enable" "disable" }}
        sasl: {{ hasPrefix "SASL" $kafka.securityProtocol | ternary (get $mechanisms $kafka.sasl.mechanism) "none" }}
      {{- if include "rooftrace.kafkaSecrets" $ }}
      authenticationRef:
        name: {{ include "rooftrace.fullname" $ }}
      {{- end }}
    {{- end }}
{{- end }}
