# A whole cluster in containers. docs/guides/compose.md says more.
#
#   docker compose up --build --detach --scale a-node=10 --scale b-node=10
#   docker compose run --rm inject          # plays a scenario; watch it at http://localhost:8750
#   docker compose run --rm cli nodes       # any haggle command

x-haggle: &haggle
  image: haggle:local
  pull_policy: never
  init: true

x-checks: &checks
  interval: 5s
  timeout: 3s
  retries: 3
  start_period: 2m

x-agent: &agent
  <<: *haggle
  restart: unless-stopped
  depends_on:
    nats: { condition: service_healthy }
  environment:
    HAGGLE_CREDS: /secrets/agent.creds
    HAGGLE_CONFIG: /etc/haggle/haggle.yaml
    HAGGLE_METRICS: 0.0.0.0:7422
    HAGGLE_LOG_FORMAT: text
  volumes:
    - agent-creds:/secrets:ro
    - ./deploy/compose:/etc/haggle:ro
  healthcheck:
    <<: *checks
    test: [CMD, curl, -fsS, "http://127.0.0.1:7422/health"]

# A node is named by its container's id, and offers its container's limits. Its state is in no volume, so that
# it lasts exactly as long as that name: through a restart, but not when the container is created again.
x-node: &node
  <<: *agent
  scale: 3
  cpus: ${HAGGLE_NODE_CPUS:-1}
  mem_limit: ${HAGGLE_NODE_MEMORY:-1g}
  # Root, so that its tasks can run as nobody, who cannot read the credentials.
  user: root

# These run only when they are named, as in "docker compose run". They depend on nothing, or they would revive
# what a fault drill has killed.
x-client: &client
  <<: *haggle
  profiles: [client]
  environment:
    HAGGLE_CREDS: /secrets/submitter.creds
  working_dir: /project
  volumes:
    - submitter-creds:/secrets:ro
    - ./scenarios:/project/scenarios:ro
    - ./examples:/project/examples:ro

services:
  # Builds the image that the others use, and makes the credentials at the first start.
  init:
    image: haggle:local
    build: .
    pull_policy: never
    user: root
    network_mode: none
    entrypoint: [sh, /opt/haggle/deploy/compose/init.sh]
    volumes:
      - nats-config:/secrets/nats
      - agent-creds:/secrets/agent
      - submitter-creds:/secrets/submitter
      - viewer-creds:/secrets/viewer
      # To measure its disk.
      - ledger:/data:ro

  nats:
    image: nats:2.14.10-alpine
    restart: unless-stopped
    depends_on:
      init: { condition: service_completed_successfully }
    working_dir: /secrets
    command: [nats-server, --config, nats.conf]
    ports: ["127.0.0.1:${HAGGLE_NATS_PORT:-4222}:4222"]
    volumes:
      - nats-config:/secrets:ro
      - ledger:/data
    healthcheck:
      <<: *checks
      interval: 2s
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8222/healthz"]

  global-1: { <<: *agent, command: agent --role global-master --name global-1 }
  global-2: { <<: *agent, command: agent --role global-master --name global-2 }

  a-master-1: { <<: *agent, command: agent --role local-master --cell a --name a-master-1 }
  a-master-2: { <<: *agent, command: agent --role local-master --cell a --name a-master-2 }
  a-broker-1: { <<: *agent, command: agent --role broker --cell a --name a-broker-1 }
  a-broker-2: { <<: *agent, command: agent --role broker --cell a --name a-broker-2 }
  a-node: { <<: *node, command: agent --role node --cell a }
  # The scenario overloads these two, so their size is fixed.
  a-ssd: { <<: *node, scale: 2, cpus: 1, mem_limit: 1g, command: agent --role node --cell a --label disk=ssd }

  b-master-1: { <<: *agent, command: agent --role local-master --cell b --name b-master-1 }
  b-master-2: { <<: *agent, command: agent --role local-master --cell b --name b-master-2 }
  b-broker-1: { <<: *agent, command: agent --role broker --cell b --name b-broker-1 }
  b-broker-2: { <<: *agent, command: agent --role broker --cell b --name b-broker-2 }
  b-node: { <<: *node, command: agent --role node --cell b }

  dashboard:
    <<: *haggle
    restart: unless-stopped
    depends_on:
      nats: { condition: service_healthy }
    command: dashboard --host 0.0.0.0 --port 8750
    environment:
      HAGGLE_CREDS: /secrets/viewer.creds
    ports: ["127.0.0.1:${HAGGLE_DASHBOARD_PORT:-8750}:8750"]
    volumes:
      - viewer-creds:/secrets:ro
    healthcheck:
      <<: *checks
      test: [CMD, curl, -fsS, "http://127.0.0.1:8750/healthz"]

  inject:
    <<: *client
    entrypoint: [haggle, inject]
    command: [scenarios/masb.yaml]

  cli: *client

volumes:
  ledger:
  nats-config:
  agent-creds:
  submitter-creds:
  viewer-creds:
