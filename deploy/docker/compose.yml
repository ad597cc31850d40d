# Set the four passwords, in letters and digits, in the environment or in a .env file beside this one:
# DATABASE_PASSWORD, NETWORK_PASSWORD, PSAP_PASSWORD and AUDITOR_PASSWORD. Then run `docker compose up` here.
services:
  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: lrf
      POSTGRES_PASSWORD: ${DATABASE_PASSWORD:?}
      POSTGRES_INITDB_ARGS: --data-checksums
    volumes: [database:/var/lib/postgresql/data]
    healthcheck: { test: [CMD, pg_isready, -h, 127.0.0.1, -U, lrf], interval: 2s, retries: 30 }
    restart: unless-stopped

  lrf:
    build: { context: ../.., dockerfile: deploy/docker/Dockerfile }
    environment:
      LRF_DATABASE_URL: postgres://lrf:${DATABASE_PASSWORD:?}@postgres/lrf
    configs: [{ source: lrf, target: /etc/lrf/lrf.toml }]
    # The signing key and the spool live here.
    volumes: [gateway:/var/lib/lrf]
    ports: ["127.0.0.1:9210:9210", "127.0.0.1:9290:9290"]
    depends_on: { postgres: { condition: service_healthy } }
    cap_drop: [ALL]
    stop_grace_period: 15s
    restart: unless-stopped

configs:
  lrf:
    content: |
      data_dir = "/var/lib/lrf"
      listen = { mlp = "0.0.0.0:9210", admin = "0.0.0.0:9290" }
      network = [{ id = "gmlc-a", password = "${NETWORK_PASSWORD:?}" }]
      psap = [{ id = "psap-a", password = "${PSAP_PASSWORD:?}" }]
      auditor = [{ id = "audit", password = "${AUDITOR_PASSWORD:?}" }]

volumes: { database: {}, gateway: {} }
