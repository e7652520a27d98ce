{{- if .Values.metrics.dashboard.enabled }}
{{- /* Kafka Exporter's and KEDA's series name the group and the scaler, and not the workers' job. */}}
{{- $dashboard := .Files.Get "files/dashboard.json" }}
{{- range $label, $name := dict "consumergroup" .Values.kafka.groupId "scaledObject" (include "rooftrace.fullname" .) }}
{{- $selector := printf "%s=%q" $label $name | toJson | trimPrefix `"` | trimSuffix `"` }}
{{- $dashboard = replace (print $label `=\"rooftrace\"`) $selector $dashboard }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "rooftrace.fullname" . }}-dashboard
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "rooftrace.labels" . | nindent 4 }}
    {{- with .Values.metrics.dashboard.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
data:
  rooftrace.json: {{ quote $dashboard }}
{{- end }}
