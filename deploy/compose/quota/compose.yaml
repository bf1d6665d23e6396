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
  a:
    <<: *node
    ports: ["127.0.0.1::7400"]
    networks: [a_b, a_c, a__http]
    volumes:
      - ./a:/config:ro
      - a_state:/state
      - a_public:/public
      - b_public:/neighbors/b:ro
      - c_public:/neighbors/c:ro
  b:
    <<: *node
    ports: ["127.0.0.1::7400"]
    networks: [a_b, b_c, b__http]
    volumes:
      - ./b:/config:ro
      - b_state:/state
      - b_public:/public
      - a_public:/neighbors/a:ro
      - c_public:/neighbors/c:ro
  c:
    <<: *node
    ports: ["127.0.0.1::7400"]
    networks: [a_c, b_c, c__http]
    volumes:
      - ./c:/config:ro
      - c_state:/state
      - c_public:/public
      - a_public:/neighbors/a:ro
      - b_public:/neighbors/b:ro

networks:
  a_b: { internal: true }
  a_c: { internal: true }
  b_c: { internal: true }
  a__http:
  b__http:
  c__http:

volumes:
  a_state:
  a_public:
  b_state:
  b_public:
  c_state:
  c_public:
