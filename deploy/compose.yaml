# SOLEBASE_ADMIN_TOKEN=choose-a-secret docker compose --file deploy/compose.yaml up --detach
#
# The ports are open to this machine alone. To admit others, mount a certificate, set
# SOLEBASE_TLS_CERT and SOLEBASE_TLS_KEY in place of SOLEBASE_INSECURE, set
# SOLEBASE_BROKER_PUBLIC_URL to mqtts://YOUR-HOST:1883, and drop "127.0.0.1:".

name: solebase

services:
  gateway:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    environment:
      # A token that the gateway made would be printed into the container's log.
      SOLEBASE_ADMIN_TOKEN: ${SOLEBASE_ADMIN_TOKEN:?choose an admin token}
      SOLEBASE_WATERMARK_KEY: ${SOLEBASE_WATERMARK_KEY:-}
      # Otherwise devices would be told the container's own address.
      SOLEBASE_BROKER_PUBLIC_URL: ${SOLEBASE_BROKER_PUBLIC_URL:-mqtt://127.0.0.1:1883}
      SOLEBASE_INSECURE: "true"
    ports:
      - 127.0.0.1:8080:8080
      - 127.0.0.1:1883:1883
    volumes:
      - data:/var/lib/solebase
      - /var/tmp # For large uploads, which a tmpfs would hold in memory.
    healthcheck:
      test: [CMD, solebase, doctor]
      interval: 5m
      timeout: 1m
      start_period: 1m
    restart: unless-stopped
    stop_grace_period: 60s
    init: true
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

volumes:
  data:
