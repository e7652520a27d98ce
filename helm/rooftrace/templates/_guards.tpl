{{/*
Fails if a variable's name is a near miss of a setting that protects something. The worker would
not know the name, and would run without that protection.
*/}}
{{- define "rooftrace.refuseNearMiss" -}}
{{- $name := upper . -}}
{{- $short := trimPrefix "ROOFTRACE_" $name -}}
{{- range list "ALLOWED_PREFIXES" "AREA_OF_INTEREST" "MAX_PIXELS" "MAX_MESSAGE_BYTES" "SCRATCH_SIZE" "OUTPUT_KMS_KEY_ID" "KAFKA_SECURITY_PROTOCOL" "KAFKA_CA_FILE" -}}
  {{- $guard := print "ROOFTRACE_" . -}}
  {{- $edits := include "rooftrace.editDistance" (list (replace "_" "" $name) (replace "_" "" $guard)) | int -}}
  {{- $isCutShort := and (ne $short $name) (contains (printf "_%s_" $short) (printf "_%s_" .)) -}}
  {{- if and (ne $name $guard) (or (le $edits (ge (len .) 16 | ternary 3 2)) $isCutShort (contains . $name)) -}}
    {{- fail (printf "%s is not a setting: did you mean %s?" $ $guard) -}}
  {{- end -}}
{{- end -}}
{{- end }}

{{/* The Levenshtein distance between the two words of a list. */}}
{{- define "rooftrace.editDistance" -}}
{{- $other := splitList "" (last .) -}}
{{- $above := until (add1 (len $other) | int) -}}
{{- range $i, $letter := splitList "" (first .) -}}
  {{- $row := list (add1 $i) -}}
  {{- range $j, $theirs := $other -}}
    {{- $replaced := add (index $above $j) (eq $letter $theirs | ternary 0 1) -}}
    {{- $row = append $row (min $replaced (add1 (last $row)) (add1 (index $above (add1 $j)))) -}}
  {{- end -}}
  {{- $above = $row -}}
{{- end -}}
{{- last $above -}}
{{- end }}
