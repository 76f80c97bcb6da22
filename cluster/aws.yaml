# For `ray up cluster/aws.yaml`: an on-demand head, and spot workers that come and go.
# Run `ray get-auth-token --generate` first. Reach the dashboard through `ray dashboard cluster/aws.yaml`.
cluster_name: raysearch
max_workers: 16
upscaling_speed: 4.0
idle_timeout_minutes: 3

provider:
  type: aws
  region: us-east-1
  cache_stopped_nodes: false
  use_internal_ips: true # run the launcher from inside the VPC, and use a private subnet

auth:
  ssh_user: ubuntu

docker:
  image: rayproject/ray:2.61.0-py311
  container_name: ray
  run_options:
    - --env RAY_AUTH_MODE=token
    - --env RAY_AUTH_TOKEN_PATH=/home/ray/auth_token
    - --env RAY_USAGE_STATS_ENABLED=0

file_mounts:
  /home/ray/auth_token: ~/.ray/auth_token

head_node_type: head
available_node_types:
  head:
    resources: { CPU: 0 } # the head is the driver's
    node_config:
      InstanceType: m7i.xlarge
  spot:
    min_workers: 0
    max_workers: 16
    resources: {}
    node_config:
      InstanceType: c7a.8xlarge
      InstanceMarketOptions:
        MarketType: spot

head_start_ray_commands:
  - ray stop
  - ray start --head --port=6379 --dashboard-host=127.0.0.1 --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ray start --address=$RAY_HEAD_IP:6379
