image:
  # Build it from the repository's Dockerfile, and push it to your own registry.
  repository: localhost/rooftrace
  # Empty: the chart's appVersion.
  tag: ""
  # sha256:..., to pin the image. The tag is then only a label.
  digest: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# Replaces "<release>-rooftrace" in the names of objects.
fullnameOverride: ""

# Used when autoscaling.mode is none. Workers beyond a topic's partitions stay idle.
replicaCount: 1

# Where results go: s3://bucket/prefix, or another store in docs/stores.md. A worker needs it.
outputUrl: ""

# What workers compare each result with: "output" for the earlier passes there, or the href of a
# layer of outlines. Create kafka.topics.changes first. Empty: nothing.
compareWith: ""

kafka:
  # KEDA runs in its own namespace, so give it full names: kafka.ingest.svc:9092.
  bootstrap: kafka:9092
  groupId: rooftrace
  # Where a new group starts on the input topic. KEDA is given the same.
  offsetReset: earliest
  topics:
    input: stac.items
    # Optional. With it, all the workers share a large scene. "none" turns that off.
    parts: rooftrace.parts
    replay: rooftrace.replay
    output: rooftrace.footprints
    # Used only with compareWith.
    changes: rooftrace.changes
    deadLetter: rooftrace.dead-letters
  # PLAINTEXT, SSL, SASL_PLAINTEXT or SASL_SSL.
  securityProtocol: PLAINTEXT
  sasl:
    # PLAIN, SCRAM-SHA-256, SCRAM-SHA-512, OAUTHBEARER or AWS_MSK_IAM.
    mechanism: SCRAM-SHA-512
    # A Secret with the keys username and password (for OAuth, the client's id and secret).
    existingSecret: ""
    # For a Secret that holds only the password, as that of a Strimzi KafkaUser does.
    username: ""
    # The OAuth endpoint that gives tokens.
    tokenUrl: ""
  tls:
    # A Secret with the key ca.crt. Empty: the system's authorities.
    caSecret: ""
    # A Secret with a client certificate, and its two keys. Strimzi's are user.crt and user.key.
    clientSecret: ""
    clientSecretKeys:
      certificate: tls.crt
      key: tls.key

s3:
  # Empty: AWS.
  endpoint: ""
  region: ""
  # A Secret with AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. Empty: workload identity.
  existingSecret: ""

# Any other setting in docs/settings.md, without its ROOFTRACE_ prefix. A change rolls the pods.
settings: {}
#  ALLOWED_PREFIXES: s3://imagery/
#  MAX_CLOUD_COVER: 40

# How long a running job may go on after SIGTERM; then it is handed back. The pod gets 15 seconds
# more. A job is one part of a scene, so most stops take far less.
drainSeconds: 480

# The Deployment's strategy. Empty: Kubernetes' default rolling update.
strategy: {}

# One job at a time on two cores. See the sizing section of docs/performance.md.
resources:
  requests:
    cpu: "2"
    memory: 2Gi
  limits:
    cpu: "2"
    memory: 3Gi

# Holds a scene's outputs until they are uploaded, a cache of imagery, and the compiled kernels.
# The worker is told this size, and ends a job that would get the pod evicted. Pods request it as
# ephemeral-storage, unless their resources name that.
scratchSize: 4Gi

serviceAccount:
  create: true
  # Empty: the full name, or "default" when none is created.
  name: ""
  # For workload identity, such as eks.amazonaws.com/role-arn.
  annotations: {}

podSecurityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  seccompProfile:
    type: RuntimeDefault

securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]

autoscaling:
  # none; keda, on the lag of the topics; or hpa, on CPU.
  mode: none
  # KEDA can go down to zero. An HPA keeps at least one.
  minReplicas: 0
  maxReplicas: 12
  keda:
    # Waiting messages for each worker.
    inputLag: 2
    # Set it to 0 if there is no replay topic, since KEDA fails on a missing topic.
    replayLag: 20
    # Set it to 2 once the parts topic exists, since KEDA fails on a missing topic. At 0 scenes are
    # not shared, or KEDA would stop the workers while parts wait.
    partsLag: 0
    # Ask for no more workers than there are partitions with lag.
    limitToPartitionsWithLag: false
    # The replicas to run while KEDA cannot reach Kafka: {failureThreshold: 3, replicas: 2}.
    fallback: {}
    # How KEDA gets its AWS credentials, with AWS_MSK_IAM. Empty: {provider: aws}.
    podIdentity: {}
    # Seconds without lag before the last worker goes.
    cooldownPeriod: 300
  hpa:
    cpuUtilization: 70

podDisruptionBudget:
  enabled: false
  maxUnavailable: 1

networkPolicy:
  enabled: false
  # Who may scrape the metrics. Empty: anyone.
  metricsFrom: []
  # Where pods may connect, besides DNS: the brokers, the store and your identity provider.
  egress:
    - ports:
        - port: 443
        - port: 9092
        - port: 9093
        # Amazon MSK: TLS, SCRAM and IAM, and the same on its public endpoints.
        - port: 9094
        - port: 9096
        - port: 9098
        - port: 9194
        - port: 9196
        - port: 9198

metrics:
  port: 9464
  # These two need the Prometheus operator. Their labels are those that it selects on.
  serviceMonitor:
    enabled: false
    interval: 30s
    labels: {}
  prometheusRule:
    enabled: false
    labels: {}
  # A ConfigMap for Grafana's dashboard sidecar.
  dashboard:
    enabled: false
    labels:
      grafana_dashboard: "1"

# A Job that runs `rooftrace replay` once. Another source, args or run is another replay.
replay:
  enabled: false
  source: ""
  # Unless they name a --checkpoint, it keeps one under _replays/ in the output.
  args: []
  # Any text, such as today's date. Change it to repeat a replay that has finished.
  run: ""
  backoffLimit: 6
  resources:
    requests:
      cpu: 200m
      memory: 512Mi
    limits:
      memory: 1Gi

# For the workers and the replay Job alike.
podAnnotations: {}
podLabels: {}
extraEnv: []
# Such as a Secret with ROOFTRACE_OUTPUT_SECRET_ACCESS_KEY: [{secretRef: {name: output-keys}}].
extraEnvFrom: []
# Such as a fine-tuned model or a DEM.
extraVolumes: []
extraVolumeMounts: []
nodeSelector: {}
tolerations: []
affinity: {}
priorityClassName: ""

# For the workers alone.
topologySpreadConstraints: []
