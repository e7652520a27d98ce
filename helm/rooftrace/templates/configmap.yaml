{{- $kafka := .Values.kafka }}
{{- $own := dict
  "OUTPUT_URL" .Values.outputUrl
  "KAFKA_BOOTSTRAP" $kafka.bootstrap
  "GROUP_ID" $kafka.groupId
  "OFFSET_RESET" $kafka.offsetReset
  "INPUT_TOPIC" $kafka.topics.input
  "PARTS_TOPIC" (include "rooftrace.partsTopic" .)
  "REPLAY_TOPIC" $kafka.topics.replay
  "OUTPUT_TOPIC" $kafka.topics.output
  "DEAD_LETTER_TOPIC" $kafka.topics.deadLetter
  "KAFKA_SECURITY_PROTOCOL" $kafka.securityProtocol
  "KAFKA_SASL_MECHANISM" $kafka.sasl.mechanism
  "KAFKA_TOKEN_URL" $kafka.sasl.tokenUrl
  "DRAIN_SECONDS" .Values.drainSeconds
  "METRICS_PORT" .Values.metrics.port
}}
{{- /* With a TMPDIR of the user's own, the emptyDir's size is not the limit. */}}
{{- if not (contains `"name":"TMPDIR"` (toJson .Values.extraEnv)) }}
{{- $_ := set $own "SCRATCH_SIZE" .Values.scratchSize }}
{{- end }}
{{- with .Values.compareWith }}
{{- $_ := set $own "COMPARE_WITH" . }}
{{- $_ := set $own "CHANGES_TOPIC" ($kafka.topics.changes | default "rooftrace.changes") }}
{{- end }}
{{- if $kafka.sasl.existingSecret }}
{{- $_ := set $own "KAFKA_PASSWORD_FILE" "/etc/rooftrace/kafka-login/password" }}
{{- end }}
{{- with $kafka.sasl.username }}
{{- $_ := set $own "KAFKA_USERNAME" . }}
{{- end }}
{{- if $kafka.tls.caSecret }}
{{- $_ := set $own "KAFKA_CA_FILE" "/etc/rooftrace/kafka-ca/ca.crt" }}
{{- end }}
{{- if $kafka.tls.clientSecret }}
{{- $_ := set $own "KAFKA_CERT_FILE" (print "/etc/rooftrace/kafka-client/" (include "rooftrace.certificateKey" .)) }}
{{- $_ := set $own "KAFKA_KEY_FILE" (print "/etc/rooftrace/kafka-client/" (include "rooftrace.privateKeyKey" .)) }}
{{- end }}
{{- range $name, $value := .Values.settings }}
{{- /* KEDA, the probes and the grace period read these too, and must agree with the worker. */}}
{{- if hasKey $own $name }}
{{- fail (printf "settings.%s has a value of its own in values.yaml: set that one" $name) }}
{{- end }}
{{- include "rooftrace.refuseNearMiss" (print "ROOFTRACE_" $name) }}
{{- $_ := set $own $name $value }}
{{- end }}
{{- range .Values.extraEnv }}
{{- include "rooftrace.refuseNearMiss" .name }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "rooftrace.metadata" . | nindent 2 }}
data:
  {{- range $name, $value := $own }}
  {{- /* toJson keeps a large number from turning into 1e+10. */}}
  {{- with kindIs "string" $value | ternary $value (toJson $value) }}
  ROOFTRACE_{{ $name }}: {{ quote . }}
  {{- end }}
  {{- end }}
  {{- with .Values.s3.endpoint }}
  AWS_ENDPOINT_URL: {{ quote . }}
  {{- end }}
  {{- with .Values.s3.region }}
  AWS_REGION: {{ quote . }}
  {{- end }}
