# `scripts/image` builds the image. Then, in this folder:
#   head -c 32 /dev/urandom | base64 > secret
#   docker compose up --detach
x-gateway: &gateway
  image: ${MDO_IMAGE:-mdo-node:local}
  command: [run, --config, /config/node.toml]
  environment:
    MDO_METHOD: ${MDO_METHOD:-}
    MDO_LATENCY: ${MDO_LATENCY:-}
    MDO_JITTER: ${MDO_JITTER:-}
    MDO_LOSS: ${MDO_LOSS:-}
  ports: ["127.0.0.1::7400"]
  volumes: [".:/config:ro"]
  tmpfs: ["/state:uid=65532,gid=65532,mode=700"]
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: on-failure

services:
  a: *gateway
  b: *gateway
  c: *gateway
