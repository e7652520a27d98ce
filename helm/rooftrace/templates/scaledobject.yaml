{{- if eq .Values.autoscaling.mode "keda" }}
{{- $kafka := .Values.kafka }}
{{- $keda := .Values.autoscaling.keda }}
{{- $mechanisms := dict "PLAIN" "plaintext" "SCRAM-SHA-256" "scram_sha256" "SCRAM-SHA-512" "scram_sha512" "OAUTHBEARER" "oauthbearer" "AWS_MSK_IAM" "oauthbearer" }}
{{- $topics := dict "input" $kafka.topics.input "parts" (include "rooftrace.partsTopic" .) "replay" $kafka.topics.replay }}
{{- $lags := dict "input" $keda.inputLag }}
{{- with $keda.replayLag }}
{{- $_ := set $lags "replay" . }}
{{- end }}
{{- if ne $topics.parts "none" }}
{{- $_ := set $lags "parts" $keda.partsLag }}
{{- end }}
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
  {{- with $keda.fallback }}
  fallback: {{- toYaml . | nindent 4 }}
  {{- end }}
  triggers:
    {{- range $lane, $lag := $lags }}
    - type: kafka
      name: {{ $lane }}
      metadata:
        bootstrapServers: {{ quote $kafka.bootstrap }}
        consumerGroup: {{ quote $kafka.groupId }}
        topic: {{ get $topics $lane | quote }}
        lagThreshold: {{ quote $lag }}
        offsetResetPolicy: {{ eq $lane "input" | ternary $kafka.offsetReset "earliest" }}
        tls: {{ hasSuffix "SSL" $kafka.securityProtocol | ternary "enable" "disable" }}
        sasl: {{ hasPrefix "SASL" $kafka.securityProtocol | ternary (get $mechanisms $kafka.sasl.mechanism) "none" }}
        {{- if include "rooftrace.usesMskIam" $ }}
        saslTokenProvider: aws_msk_iam
        awsRegion: {{ include "rooftrace.mskRegion" $ }}
        {{- end }}
        {{- if $keda.limitToPartitionsWithLag }}
        limitToPartitionsWithLag: "true"
        {{- end }}
      {{- if include "rooftrace.kedaNeedsLogin" $ }}
      authenticationRef:
        name: {{ include "rooftrace.fullname" $ }}
      {{- end }}
    {{- end }}
{{- end }}
