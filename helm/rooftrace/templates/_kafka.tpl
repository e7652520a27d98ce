{{/* Values that came after 1.0.0 have defaults here too, for `helm upgrade --reuse-values`. */}}

{{/* Under KEDA, scenes are shared only if it watches the parts. */}}
{{- define "rooftrace.partsTopic" -}}
{{- $unwatched := and (eq .Values.autoscaling.mode "keda") (not .Values.autoscaling.keda.partsLag) -}}
{{- $unwatched | ternary "none" (.Values.kafka.topics.parts | default "rooftrace.parts") -}}
{{- end }}

{{- define "rooftrace.certificateKey" -}}
{{- (.Values.kafka.tls.clientSecretKeys).certificate | default "tls.crt" -}}
{{- end }}

{{- define "rooftrace.privateKeyKey" -}}
{{- (.Values.kafka.tls.clientSecretKeys).key | default "tls.key" -}}
{{- end }}

{{- define "rooftrace.usesMskIam" -}}
{{- if eq .Values.kafka.sasl.mechanism "AWS_MSK_IAM" }}true{{ end -}}
{{- end }}

{{/* As in the worker, the region in the brokers' names comes first. */}}
{{- define "rooftrace.mskRegion" -}}
{{- $host := regexFind "[.]kafka(-serverless)?[.][a-z0-9-]+[.]amazonaws[.]com" .Values.kafka.bootstrap -}}
{{- $region := (split "." $host)._2 | default .Values.s3.region -}}
{{- required "AWS_MSK_IAM needs s3.region, since the brokers' names do not hold one" $region -}}
{{- end }}

{{- define "rooftrace.kedaNeedsLogin" -}}
{{- or (include "rooftrace.kafkaSecrets" .) (include "rooftrace.usesMskIam" .) -}}
{{- end }}
