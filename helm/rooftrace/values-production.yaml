# An example for EKS, with Strimzi's SCRAM over TLS, KEDA and the Prometheus operator.
image:
  repository: registry.example.com/rooftrace

outputUrl: s3://example-footprints/v1

kafka:
  bootstrap: kafka-bootstrap.kafka.svc:9093
  securityProtocol: SASL_SSL
  sasl:
    # The Secrets that Strimzi makes for a KafkaUser and for its cluster.
    existingSecret: rooftrace
    username: rooftrace
  tls:
    caSecret: kafka-cluster-ca-cert

s3:
  region: eu-west-1

settings:
  ALLOWED_PREFIXES: s3://example-imagery/
  MAX_CLOUD_COVER: 60

serviceAccount:
  annotations:
    eks.amazonaws.com/role-arn: arn:aws:iam::111122223333:role/rooftrace

autoscaling:
  mode: keda
  keda:
    partsLag: 2
    fallback: {failureThreshold: 3, replicas: 2}

podDisruptionBudget:
  enabled: true

networkPolicy:
  enabled: true
  metricsFrom:
    - namespaceSelector:
        matchLabels:
          kubernetes.io/metadata.name: monitoring

metrics:
  serviceMonitor:
    enabled: true
  prometheusRule:
    enabled: true
  dashboard:
    enabled: true
