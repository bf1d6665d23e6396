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
  n1:
    <<: *node
    ports: ["127.0.0.1::7400"]
    networks: [n1_n2, n1_n3, n1__http]
    volumes:
      - ./n1:/config:ro
      - n1_state:/state
      - n1_public:/public
      - n2_public:/neighbors/n2:ro
      - n3_public:/neighbors/n3:ro
  n2:
    <<: *node
    networks: [n1_n2, n2_n4, n2_n5]
    volumes:
      - ./n2:/config:ro
      - n2_state:/state
      - n2_public:/public
      - n1_public:/neighbors/n1:ro
      - n4_public:/neighbors/n4:ro
      - n5_public:/neighbors/n5:ro
  n3:
    <<: *node
    networks: [n1_n3, n3_n6, n3_n7]
    volumes:
      - ./n3:/config:ro
      - n3_state:/state
      - n3_public:/public
      - n1_public:/neighbors/n1:ro
      - n6_public:/neighbors/n6:ro
      - n7_public:/neighbors/n7:ro
  n4:
    <<: *node
    networks: [n2_n4]
    volumes:
      - ./n4:/config:ro
      - n4_state:/state
      - n4_public:/public
      - n2_public:/neighbors/n2:ro
  n5:
    <<: *node
    networks: [n2_n5]
    volumes:
      - ./n5:/config:ro
      - n5_state:/state
      - n5_public:/public
      - n2_public:/neighbors/n2:ro
  n6:
    <<: *node
    networks: [n3_n6]
    volumes:
      - ./n6:/config:ro
      - n6_state:/state
      - n6_public:/public
      - n3_public:/neighbors/n3:ro
  n7:
    <<: *node
    networks: [n3_n7]
    volumes:
      - ./n7:/config:ro
      - n7_state:/state
      - n7_public:/public
      - n3_public:/neighbors/n3:ro

networks:
  n1_n2: { internal: true }
  n1_n3: { internal: true }
  n2_n4: { internal: true }
  n2_n5: { internal: true }
  n3_n6: { internal: true }
  n3_n7: { internal: true }
  n1__http:

volumes:
  n1_state:
  n1_public:
  n2_state:
  n2_public:
  n3_state:
  n3_public:
  n4_state:
  n4_public:
  n5_state:
  n5_public:
  n6_state:
  n6_public:
  n7_state:
  n7_public:
