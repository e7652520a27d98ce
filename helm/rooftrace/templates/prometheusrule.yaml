{{- if .Values.metrics.prometheusRule.enabled }}
{{- $name := include "rooftrace.fullname" . }}
{{- $namespace := .Release.Namespace }}
{{- $rules := .Files.Get "files/alerts.yaml" }}
{{- $rules = replace `job="rooftrace"` (printf "job=%q, namespace=%q" $name $namespace) $rules }}
{{- $rules = replace `deployment="rooftrace"` (printf "deployment=%q, namespace=%q" $name $namespace) $rules }}
{{- $rules = replace `consumergroup="rooftrace"` (printf "consumergroup=%q" .Values.kafka.groupId) $rules }}
{{- /* Prometheus renames KEDA's own namespace label, unless it is told to honour labels. */}}
{{- $keda := printf `keda_scaler_metrics_value{scaledObject=%q, %%s=%q}` $name $namespace }}
{{- $either := printf "(%s or %s)" (printf $keda "namespace") (printf $keda "exported_namespace") }}
{{- $rules = replace `keda_scaler_metrics_value{scaledObject="rooftrace"}` $either $rules }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "rooftrace.metadata" . | nindent 2 }}
    {{- with .Values.metrics.prometheusRule.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  {{- $rules | nindent 2 }}
{{- end }}
