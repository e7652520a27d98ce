{{/* What the workers' pods and the replay Job's have in common. */}}
{{- define "rooftrace.pod" -}}
serviceAccountName: {{ include "rooftrace.serviceAccountName" . }}
automountServiceAccountToken: false
{{- /* A Service named rooftrace-metrics would otherwise set ROOFTRACE_METRICS_PORT. */}}
enableServiceLinks: false
securityContext: {{- toYaml .Values.podSecurityContext | nindent 2 }}
{{- range $field, $value := dict "imagePullSecrets" .Values.image.pullSecrets "nodeSelector" .Values.nodeSelector "tolerations" .Values.tolerations "affinity" .Values.affinity "priorityClassName" .Values.priorityClassName }}
{{- with $value }}
{{ $field }}: {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}
volumes:
  - name: scratch
    emptyDir:
      sizeLimit: {{ .Values.scratchSize }}
  {{- range $name, $secret := include "rooftrace.kafkaSecrets" . | fromYaml }}
  - name: {{ $name }}
    secret:
      secretName: {{ $secret }}
      defaultMode: 288 # 0440
  {{- end }}
  {{- with .Values.extraVolumes }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end }}

{{- define "rooftrace.container" -}}
image: "{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}{{ with .Values.image.digest }}@{{ . }}{{ end }}"
imagePullPolicy: {{ .Values.image.pullPolicy }}
command: [tini, --, rooftrace]
securityContext: {{- toYaml .Values.securityContext | nindent 2 }}
envFrom:
  - configMapRef:
      name: {{ include "rooftrace.fullname" . }}
  {{- with .Values.s3.existingSecret }}
  - secretRef:
      name: {{ . }}
  {{- end }}
  {{- with .Values.extraEnvFrom }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- $usernameSecret := and (not .Values.kafka.sasl.username) .Values.kafka.sasl.existingSecret }}
{{- if or $usernameSecret .Values.extraEnv }}
env:
  {{- with $usernameSecret }}
  - name: ROOFTRACE_KAFKA_USERNAME
    valueFrom:
      secretKeyRef:
        name: {{ . }}
        key: username
  {{- end }}
  {{- with .Values.extraEnv }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end }}
volumeMounts:
  - name: scratch
    mountPath: /tmp
  {{- range $name, $_ := include "rooftrace.kafkaSecrets" . | fromYaml }}
  - name: {{ $name }}
    mountPath: /etc/rooftrace/{{ $name }}
    readOnly: true
  {{- end }}
  {{- with .Values.extraVolumeMounts }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end }}

{{/* Takes the root and some resources. Requests room for the scratch volume, unless they name any. */}}
{{- define "rooftrace.resources" -}}
{{- $resources := index . 1 | default dict | deepCopy -}}
{{- if not (contains `"ephemeral-storage"` (toJson $resources)) -}}
{{- $scratch := dict "ephemeral-storage" (first .).Values.scratchSize -}}
{{- $_ := set $resources "requests" (merge $scratch ($resources.requests | default dict)) -}}
{{- end -}}
{{- toYaml $resources -}}
{{- end }}

{{/* The Secrets that are mounted, by volume name. */}}
{{- define "rooftrace.kafkaSecrets" -}}
{{- range $name, $secret := dict "kafka-login" .Values.kafka.sasl.existingSecret "kafka-ca" .Values.kafka.tls.caSecret "kafka-client" .Values.kafka.tls.clientSecret }}
{{- with $secret }}
{{ $name }}: {{ quote . }}
{{- end }}
{{- end }}
{{- end }}
