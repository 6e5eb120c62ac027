# A cluster: two workers, PostgreSQL, Mosquitto and a proxy. See docs/operations/scaling-out.md.
#
#   export SOLEBASE_ADMIN_TOKEN=$(openssl rand -hex 24)      # Keep all three.
#   export DATABASE_PASSWORD=$(openssl rand -hex 24) BROKER_PASSWORD=$(openssl rand -hex 24)
#   docker compose --file deploy/fleet.compose.yaml up --detach
#
# For more workers, add `--scale worker=4`. The two passwords go into URLs, so keep them to letters
# and digits. The ports are open to this machine alone. fleet.public.compose.yaml admits others.

name: solebase-fleet

x-kept-running: &kept-running
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]

services:
  worker:
    <<: *kept-running
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    deploy:
      replicas: 2
    environment:
      # A token that a worker made would be printed into the container's log.
      SOLEBASE_ADMIN_TOKEN: ${SOLEBASE_ADMIN_TOKEN:?choose an admin token}
      SOLEBASE_WATERMARK_KEY: ${SOLEBASE_WATERMARK_KEY:-}
      SOLEBASE_DATABASE_URL: postgresql://solebase:${DATABASE_PASSWORD:?choose one}@database/solebase
      SOLEBASE_BROKER_URL: mqtt://solebase:${BROKER_PASSWORD:?choose one}@broker:1883
      SOLEBASE_BROKER_PUBLIC_URL: mqtt://127.0.0.1:1883
      SOLEBASE_TRUSTED_PROXIES: 172.30.83.2
      SOLEBASE_INSECURE: "true"
    volumes:
      # The broker's password and ACL files, and the ledger. Every worker keeps them up to date.
      - admissions:/var/lib/solebase
      - /var/tmp # For large uploads, which a tmpfs would hold in memory.
    depends_on:
      database:
        condition: service_healthy
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request; urllib.request.urlopen("http://127.0.0.1:8080/health")
      interval: 30s
      start_period: 1m
    stop_grace_period: 60s
    init: true
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]

  database:
    <<: *kept-running
    image: postgres:15
    command:
      - postgres
      - --max_connections=200
      - --shared_buffers=1GB
      - --max_wal_size=4GB
      - --autovacuum_naptime=10s
    environment:
      POSTGRES_USER: solebase
      POSTGRES_PASSWORD: ${DATABASE_PASSWORD:?choose one}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=solebase]
      interval: 5s
      start_period: 1m
    shm_size: 256m
    stop_grace_period: 60s

  broker:
    <<: *kept-running
    image: eclipse-mosquitto:2.0
    entrypoint: [sh, /mosquitto/config/broker.sh]
    command: [/solebase/mosquitto, /mosquitto/data, /mosquitto/config/mosquitto.conf]
    ports:
      - 127.0.0.1:1883:1883
    volumes:
      - ./fleet/broker.sh:/mosquitto/config/broker.sh:ro
      - ./fleet/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - admissions:/solebase:ro
    depends_on: [worker] # The worker's image sets the volume's owner.
    ulimits:
      nofile: 65536
    init: true

  proxy:
    <<: *kept-running
    image: caddy:2
    ports:
      - 127.0.0.1:8080:8080
    volumes:
      - ./fleet/Caddyfile:/etc/caddy/Caddyfile:ro
      # Without this, each new container would ask for a new certificate, which the CA limits.
      - certificates:/data
    networks:
      default:
        ipv4_address: 172.30.83.2
    depends_on: [worker]

networks:
  default:
    ipam:
      config:
        # The others get addresses in the upper half, so that none can take the proxy's.
        - subnet: 172.30.83.0/24
          ip_range: 172.30.83.128/25

volumes:
  admissions:
  certificates:
  database:
