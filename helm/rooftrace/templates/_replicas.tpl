{{/* What the values ask for: a number, or "auto". */}}
{{- define "rooftrace.replicaCount" -}}
{{- eq .Values.autoscaling.mode "none" | ternary (toString (int .Values.replicaCount)) "auto" -}}
{{- end }}

{{/*
The Deployment's replicas, or nothing to leave the field out. An upgrade keeps the number that is
running if an autoscaler is on, or if `kubectl scale` set it and replicaCount has not changed since.

Kubernetes resets the field to 1 when its last owner leaves it out, so it is kept by repeating it.
Only where Helm applies on the server, and another manager owns the field, can it be left out.
*/}}
{{- define "rooftrace.replicas" -}}
{{- $wanted := include "rooftrace.replicaCount" . -}}
{{- $live := lookup "apps/v1" "Deployment" .Release.Namespace (include "rooftrace.fullname" .) -}}
{{- $helmApplies := false }}{{ $helmOwns := false }}{{ $wasScaled := false -}}
{{- range dig "metadata" "managedFields" list $live -}}
  {{- $owns := hasKey (dig "fieldsV1" "f:spec" dict .) "f:replicas" -}}
  {{- if and (eq .operation "Apply") (hasKey (dig "fieldsV1" "f:spec" dict .) "f:selector") -}}
    {{- $helmApplies = true }}{{ $helmOwns = $owns -}}
  {{- else if and $owns (not (hasKey (dig "fieldsV1" "f:spec" dict .) "f:selector")) -}}
    {{- $wasScaled = true -}}
  {{- end -}}
{{- end -}}
{{- $unchanged := eq $wanted (dig "metadata" "annotations" "rooftrace/replica-count" $wanted $live) -}}
{{- if and (ne $wanted "auto") (not (and $wasScaled $unchanged)) -}}
  {{- $wanted -}}
{{- else if and $live (or $helmOwns (not $helmApplies)) -}}
  {{- $live.spec.replicas -}}
{{- end -}}
{{- end }}
