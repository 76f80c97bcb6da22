# A RayJob with autoscaled workers. A retry builds a new cluster and resumes from the run folder.
# It needs the KubeRay operator 1.5.1 or later, for `authOptions`.
# Replace the three values in capitals. The service account needs access to the bucket.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: raysearch
spec:
  entrypoint: python -m raysearch run job.toml --out s3://BUCKET/runs/airline
  backoffLimit: 10
  shutdownAfterJobFinishes: true
  # project.zip holds job.toml, its data and any model file in one top-level folder.
  runtimeEnvYAML: |
    working_dir: s3://BUCKET/project.zip
    pip:
      - raysearch @ WHEEL_OR_GIT_URL
    config:
      setup_timeout_seconds: 1800
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token
    enableInTreeAutoscaling: true
    headGroupSpec:
      serviceType: ClusterIP
      rayStartParams:
        num-cpus: "0" # the head is the driver's
      template:
        spec:
          serviceAccountName: SERVICE_ACCOUNT
          containers:
            - name: ray-head
              image: rayproject/ray:2.61.0-py311
              env:
                - { name: RAY_USAGE_STATS_ENABLED, value: "0" }
              resources:
                requests: { cpu: "2", memory: 8Gi }
                limits: { cpu: "2", memory: 8Gi }
    workerGroupSpecs:
      - groupName: workers
        replicas: 0
        minReplicas: 0
        maxReplicas: 32
        rayStartParams: {}
        template:
          spec:
            serviceAccountName: SERVICE_ACCOUNT
            containers:
              - name: ray-worker
                image: rayproject/ray:2.61.0-py311
                resources:
                  requests: { cpu: "16", memory: 24Gi }
                  limits: { cpu: "16", memory: 24Gi }
