{{- if and (eq .Values.autoscaling.mode "keda") (include "rooftrace.kedaNeedsLogin" .) }}
{{- $sasl := .Values.kafka.sasl }}
{{- $tls := .Values.kafka.tls }}
{{- /* KEDA's parameters that the worker's ConfigMap holds. */}}
{{- $shared := dict }}
{{- if $sasl.username }}
{{- $_ := set $shared "username" "KAFKA_USERNAME" }}
{{- end }}
{{- if $sasl.tokenUrl }}
{{- $_ := set $shared "oauthTokenEndpointUri" "KAFKA_TOKEN_URL" }}
{{- range $parameter, $setting := dict "scopes" "KAFKA_TOKEN_SCOPE" "oauthExtensions" "KAFKA_OAUTH_EXTENSIONS" }}
{{- if get $.Values.settings $setting }}
{{- $_ := set $shared $parameter $setting }}
{{- end }}
{{- end }}
{{- end }}
apiVersion: keda.sh/v1alpha1
kind: TriggerAuthentication
metadata:
  {{- include "rooftrace.metadata" . | nindent 2 }}
spec:
  {{- if include "rooftrace.usesMskIam" . }}
  podIdentity: {{- .Values.autoscaling.keda.podIdentity | default (dict "provider" "aws") | toYaml | nindent 4 }}
  {{- end }}
  {{- if include "rooftrace.kafkaSecrets" . }}
  secretTargetRef:
    {{- with $sasl.existingSecret }}
    {{- if not $sasl.username }}
    - {parameter: username, name: {{ . }}, key: username}
    {{- end }}
    - {parameter: password, name: {{ . }}, key: password}
    {{- end }}
    {{- with $tls.caSecret }}
    - {parameter: ca, name: {{ . }}, key: ca.crt}
    {{- end }}
    {{- with $tls.clientSecret }}
    - {parameter: cert, name: {{ . }}, key: {{ include "rooftrace.certificateKey" $ }}}
    - {parameter: key, name: {{ . }}, key: {{ include "rooftrace.privateKeyKey" $ }}}
    {{- end }}
  {{- end }}
  {{- with $shared }}
  configMapTargetRef:
    {{- range $parameter, $setting := . }}
    - {parameter: {{ $parameter }}, name: {{ include "rooftrace.fullname" $ }}, key: ROOFTRACE_{{ $setting }}}
    {{- end }}
  {{- end }}
{{- end }}
