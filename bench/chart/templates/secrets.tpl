{{- $ecdsa := eq .Values.keys "ecdsa" }}
{{- $ca := genCAWithKey "root" 3650 (genPrivateKey "ecdsa") }}
{{- if not $ecdsa }}{{ $ca = genCA "root" 3650 }}{{ end }}
{{- range $index := until (int .Values.count) }}
{{- $name := printf "s%d" $index }}
{{- $full := printf "%s.bench.svc" $name }}
{{- $names := list $name (printf "%s.bench" $name) $full (printf "%s.cluster.local" $full) }}
{{- $leaf := dict }}
{{- if $ecdsa }}{{ $leaf = genSignedCertWithKey $full nil $names 365 $ca (genPrivateKey "ecdsa") }}
{{- else }}{{ $leaf = genSignedCert $full nil $names 365 $ca }}{{ end }}
---
apiVersion: v1
kind: Secret
type: kubernetes.io/tls
metadata:
  name: {{ $name }}-tls
data:
  tls.crt: {{ $leaf.Cert | b64enc }}
  tls.key: {{ $leaf.Key | b64enc }}
  ca.crt: {{ $ca.Cert | b64enc }}
{{- end }}
