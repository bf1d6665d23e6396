# Written by `mdo-node init --compose`. `scripts/image` builds the image.
x-node: &node
  image: ${MDO_IMAGE:-mdo-node:local}
  command: [run, --config, /config/node.toml, --create-key, /public/key]
  environment:
    MDO_METHOD: ${MDO_METHOD:-}
    MDO_ROUNDS: ${MDO_ROUNDS:-}
    MDO_LATENCY: ${MDO_LATENCY:-}
    MDO_JITTER: ${MDO_JITTER:-}
    MDO_LOSS: ${MDO_LOSS:-}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # A node that has left exits with 0, and must stay away.
  restart: on-failure

services:
  s1:
    <<: *node
    ports: ["127.0.0.1::7400"]
    networks: [s1_s2, s1__http]
    volumes:
      - ./s1:/config:ro
      - s1_state:/state
      - s1_public:/public
      - s2_public:/neighbors/s2:ro
  s2:
    <<: *node
    networks: [s1_s2, s2_s3]
    volumes:
      - ./s2:/config:ro
      - s2_state:/state
      - s2_public:/public
      - s1_public:/neighbors/s1:ro
      - s3_public:/neighbors/s3:ro
  s3:
    <<: *node
    networks: [s2_s3]
    volumes:
      - ./s3:/config:ro
      - s3_state:/state
      - s3_public:/public
      - s2_public:/neighbors/s2:ro

networks:
  s1_s2: { internal: true }
  s2_s3: { internal: true }
  s1__http:

volumes:
  s1_state:
  s1_public:
  s2_state:
  s2_public:
  s3_state:
  s3_public:
