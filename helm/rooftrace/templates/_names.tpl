{{- define "rooftrace.fullname" -}}
{{- $joined := contains "rooftrace" .Release.Name | ternary .Release.Name (printf "%s-rooftrace" .Release.Name) -}}
{{- /* Short enough to take the replay Job's suffix. */ -}}
{{- .Values.fullnameOverride | default $joined | trunc 47 | trimSuffix "-" -}}
{{- end }}

{{- define "rooftrace.serviceAccountName" -}}
{{- .Values.serviceAccount.name | default (.Values.serviceAccount.create | ternary (include "rooftrace.fullname" .) "default") -}}
{{- end }}

{{- define "rooftrace.releaseLabels" -}}
app.kubernetes.io/name: rooftrace
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "rooftrace.workerLabels" -}}
{{ include "rooftrace.releaseLabels" . }}
app.kubernetes.io/component: worker
{{- end }}

{{- define "rooftrace.labels" -}}
{{ include "rooftrace.releaseLabels" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ .Chart.Name }}-{{ .Chart.Version }}
{{- end }}

{{/* Labels come last, so that a template can add its own below. */}}
{{- define "rooftrace.metadata" -}}
name: {{ include "rooftrace.fullname" . }}
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "rooftrace.labels" . | nindent 2 }}
{{- end }}
