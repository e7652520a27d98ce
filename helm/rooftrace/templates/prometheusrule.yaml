{{- if .Values.metrics.prometheusRule.enabled }}
{{- $thisRelease := printf "job=%q, namespace=%q" (include "rooftrace.fullname" .) .Release.Namespace }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "rooftrace.metadata" . | nindent 2 }}
    {{- with .Values.metrics.prometheusRule.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  {{- .Files.Get "files/alerts.yaml" | replace "job=\"rooftrace\"" $thisRelease | nindent 2 }}
{{- end }}
