{{- define "rooftrace.replaySpec" -}}
backoffLimit: {{ .Values.replay.backoffLimit }}
template:
  metadata:
    labels:
      {{- include "rooftrace.releaseLabels" . | nindent 6 }}
      app.kubernetes.io/component: replay
      {{- with .Values.podLabels }}
      {{- toYaml . | nindent 6 }}
      {{- end }}
    {{- with .Values.podAnnotations }}
    annotations: {{- toYaml . | nindent 6 }}
    {{- end }}
  spec:
    {{- include "rooftrace.pod" . | nindent 4 }}
    restartPolicy: Never
    containers:
      - name: replay
        {{- include "rooftrace.container" . | nindent 8 }}
        args:
          - replay
          - {{ required "replay.source is needed when replay.enabled is true" .Values.replay.source | quote }}
          {{- range .Values.replay.args }}
          - {{ quote . }}
          {{- end }}
        resources: {{- toYaml .Values.replay.resources | nindent 10 }}
{{- end }}

{{- if .Values.replay.enabled }}
{{- $spec := include "rooftrace.replaySpec" . }}
apiVersion: batch/v1
kind: Job
metadata:
  # A Job cannot be edited, so a changed one needs a new name.
  name: {{ include "rooftrace.fullname" . }}-replay-{{ sha256sum $spec | trunc 8 }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "rooftrace.labels" . | nindent 4 }}
spec:
  {{- $spec | nindent 2 }}
{{- end }}
