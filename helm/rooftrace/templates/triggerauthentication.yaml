{{- if and (eq .Values.autoscaling.mode "keda") (include "rooftrace.kafkaSecrets" .) }}
apiVersion: keda.sh/v1alpha1
kind: TriggerAuthentication
metadata:
  {{- include "rooftrace.metadata" . | nindent 2 }}
spec:
  secretTargetRef:
    {{- with .Values.kafka.sasl.existingSecret }}
    - {parameter: username, name: {{ . }}, key: username}
    - {parameter: password, name: {{ . }}, key: password}
    {{- end }}
    {{- with .Values.kafka.tls.caSecret }}
    - {parameter: ca, name: {{ . }}, key: ca.crt}
    {{- end }}
    {{- with .Values.kafka.tls.clientSecret }}
    - {parameter: cert, name: {{ . }}, key: tls.crt}
    - {parameter: key, name: {{ . }}, key: tls.key}
    {{- end }}
  {{- if .Values.kafka.sasl.tokenUrl }}
  configMapTargetRef:
    - {parameter: oauthTokenEndpointUri, name: {{ include "rooftrace.fullname" . }}, key: ROOFTRACE_KAFKA_TOKEN_URL}
    {{- if .Values.settings.KAFKA_TOKEN_SCOPE }}
    - {parameter: scopes, name: {{ include "rooftrace.fullname" . }}, key: ROOFTRACE_KAFKA_TOKEN_SCOPE}
    {{- end }}
  {{- end }}
{{- end }}
