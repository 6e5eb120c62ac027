# Opens the cluster of fleet.compose.yaml to other machines, over TLS:
#
#   export PUBLIC_HOST=clinic.example BROKER_CERTS=/etc/solebase/certs
#   docker compose --file deploy/fleet.compose.yaml --file deploy/fleet.public.compose.yaml up --detach
#
# The proxy gets its own certificate for that name, for which ports 80 and 443 must be reachable
# from the internet. The broker reads fullchain.pem and privkey.pem from BROKER_CERTS, as user 1883.

services:
  worker:
    environment:
      SOLEBASE_PUBLIC_URL: https://${PUBLIC_HOST:?name this machine}
      SOLEBASE_BROKER_PUBLIC_URL: mqtts://${PUBLIC_HOST:?name this machine}:8883

  broker:
    command: [/solebase/mosquitto, /mosquitto/data, /mosquitto/public.conf]
    ports:
      - 8883:8883
    volumes:
      - ./fleet/mosquitto-public.conf:/mosquitto/public.conf:ro
      - ${BROKER_CERTS:?name a folder}:/mosquitto/certs:ro

  proxy:
    environment:
      SITE: ${PUBLIC_HOST:?name this machine}
    ports:
      - 80:80
      - 443:443
