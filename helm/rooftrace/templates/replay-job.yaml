{{- /* A Job that has succeeded stays in the release, so that no upgrade or rollback makes it again. */}}
{{- $jobs := dict }}
{{- range include "rooftrace.finishedReplays" . | fromJsonArray }}
{{- $_ := set $jobs .id . }}
{{- end }}
{{- if and .Values.replay.enabled (not (hasKey $jobs (include "rooftrace.replayId" .))) }}
{{- $id := include "rooftrace.replayId" . }}
{{- $spec := include "rooftrace.replaySpec" . }}
{{- /* A Job cannot be edited, so a changed one needs a new name. It resumes from the checkpoint. */}}
{{- $name := printf "%s-replay-%s" (include "rooftrace.fullname" .) (print $id $spec | sha256sum | trunc 8) }}
{{- $_ := set $jobs $id (dict "name" $name "spec" (fromYaml $spec)) }}
{{- end }}
{{- range $id, $job := $jobs }}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: {{ $job.name }}
  namespace: {{ $.Release.Namespace | quote }}
  labels:
    {{- include "rooftrace.labels" $ | nindent 4 }}
  annotations:
    rooftrace/replay: {{ quote $id }}
spec:
  {{- toYaml $job.spec | nindent 2 }}
{{- end }}
