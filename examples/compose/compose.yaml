# queuewatch, a Redis, and a shop whose workers stop now and then. See docs/deploying.md.
x-queuewatch: &queuewatch
  build: ../..
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  depends_on:
    redis: { condition: service_healthy }

services:
  queuewatch:
    <<: *queuewatch
    command: [run, "redis://redis", --http, "0.0.0.0:9750", --state, /var/lib/queuewatch]
    environment:
      QUEUEWATCH_TOKEN: ${QUEUEWATCH_TOKEN:?choose a password for the page}
    ports: ["127.0.0.1:9750:9750"]
    volumes: ["state:/var/lib/queuewatch"]
    stop_grace_period: 2m

  shop:
    <<: *queuewatch
    entrypoint: [python, /shop.py, "redis://redis"]
    init: true
    volumes: ["./shop.py:/shop.py:ro"]

  redis:
    image: redis:7-alpine
    command: [redis-server, --save, ""]
    restart: unless-stopped
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s

volumes:
  state:
