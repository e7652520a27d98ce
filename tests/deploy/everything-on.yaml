image: {tag: "1.0.0", pullSecrets: [{name: registry}]}
outputUrl: s3://results/v1
compareWith: output
kafka:
  offsetReset: latest
  securityProtocol: SASL_SSL
  sasl: {mechanism: OAUTHBEARER, existingSecret: login, tokenUrl: "https://login.example.com/token"}
  tls: {caSecret: authority, clientSecret: client}
s3: {endpoint: "https://s3.example.com", region: eu-west-1, existingSecret: keys}
settings: {KAFKA_TOKEN_SCOPE: kafka, KAFKA_OAUTH_EXTENSIONS: logicalCluster=lkc-1, MAX_PIXELS: 20000000000, GREY_FROM_COLOUR: false, MIN_CONFIDENCE: 0}
serviceAccount: {annotations: {iam.gke.io/gcp-service-account: rooftrace}}
autoscaling:
  mode: keda
  keda: {partsLag: 2, limitToPartitionsWithLag: true, fallback: {failureThreshold: 3, replicas: 2}}
strategy: {type: RollingUpdate, rollingUpdate: {maxSurge: 0, maxUnavailable: 2}}
priorityClassName: batch
topologySpreadConstraints:
  - {maxSkew: 1, topologyKey: topology.kubernetes.io/zone, whenUnsatisfiable: ScheduleAnyway}
extraEnvFrom: [{secretRef: {name: output-keys}}]
podDisruptionBudget: {enabled: true}
networkPolicy: {enabled: true, metricsFrom: [{podSelector: {}}]}
metrics:
  serviceMonitor: {enabled: true, labels: {release: monitoring}}
  prometheusRule: {enabled: true, labels: {release: monitoring}}
  dashboard: {enabled: true}
replay: {enabled: true, source: "s3://archive/", args: [--rate, 5, --checkpoint, "s3://results/replay.json"]}
podAnnotations: {team: maps}
podLabels: {tier: batch}
extraEnv: [{name: GDAL_CACHEMAX, value: "64"}]
extraVolumes: [{name: model, configMap: {name: model}}]
extraVolumeMounts: [{name: model, mountPath: /model}]
nodeSelector: {pool: cpu}
tolerations: [{key: spot, operator: Exists}]
affinity:
  podAntiAffinity:
    requiredDuringSchedulingIgnoredDuringExecution: [{topologyKey: kubernetes.io/hostname}]
