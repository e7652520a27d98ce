{{- define "rooftrace.replayArgs" -}}
{{- $source := required "replay.source is needed when replay.enabled is true" .Values.replay.source -}}
{{- concat (list "replay" $source) (toStrings .Values.replay.args) | toJson -}}
{{- end }}

{{/* Names the work itself, whichever image or pod does it. */}}
{{- define "rooftrace.replayId" -}}
{{- print (include "rooftrace.replayArgs" .) (.Values.replay.run | default "") | sha256sum | trunc 12 -}}
{{- end }}

{{- define "rooftrace.replaySpec" -}}
backoffLimit: {{ .Values.replay.backoffLimit }}
podFailurePolicy:
  rules:
    # A wrong flag or setting would fail in the same way each time. An eviction is no failure.
    - action: FailJob
      onExitCodes: {containerName: replay, operator: In, values: [2]}
      onPodConditions: [] # Kubernetes 1.27's schema requires it
    - action: Ignore
      onPodConditions: [{type: DisruptionTarget, status: "True"}]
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
          {{- range include "rooftrace.replayArgs" . | fromJsonArray }}
          - {{ quote . }}
          {{- end }}
          - --once
          {{- if and .Values.outputUrl (not (contains `"--checkpoint` (toJson .Values.replay.args))) }}
          {{- $file := printf "%s-%s-%s" .Release.Namespace (include "rooftrace.fullname" .) .Values.kafka.topics.replay }}
          - {{ printf "--checkpoint=%s/_replays/%s-%s.json" (trimSuffix "/" .Values.outputUrl) $file (include "rooftrace.replayId" .) | quote }}
          {{- end }}
        terminationMessagePolicy: FallbackToLogsOnError
        resources: {{- include "rooftrace.resources" (list . .Values.replay.resources) | nindent 10 }}
{{- end }}

{{/*
This release's replay Jobs that have succeeded, as a JSON list. Each is as it was made, without
what Kubernetes added, and with its id: Jobs of charts 1.0.0 and 1.1.0 have only their arguments.
*/}}
{{- define "rooftrace.finishedReplays" -}}
{{- $finished := list -}}
{{- range (lookup "batch/v1" "Job" .Release.Namespace "").items -}}
  {{- $release := dig "metadata" "annotations" "meta.helm.sh/release-name" "" . -}}
  {{- $isOurs := hasPrefix (print (include "rooftrace.fullname" $) "-replay-") .metadata.name -}}
  {{- if and $isOurs (eq $release $.Release.Name) (dig "status" "succeeded" 0 .) -}}
    {{- $pod := .spec.template -}}
    {{- $labels := omit $pod.metadata.labels "controller-uid" "job-name" "batch.kubernetes.io/controller-uid" "batch.kubernetes.io/job-name" -}}
    {{- $_ := set $pod "metadata" (set (pick $pod.metadata "annotations") "labels" $labels) -}}
    {{- $id := dig "metadata" "annotations" "rooftrace/replay" ((first $pod.spec.containers).args | toJson | sha256sum | trunc 12) . -}}
    {{- $finished = append $finished (dict "name" .metadata.name "id" $id "spec" (pick .spec "backoffLimit" "podFailurePolicy" "template")) -}}
  {{- end -}}
{{- end -}}
{{- toJson $finished -}}
{{- end }}
