# Replicas on Redis behind HAProxy, with monitoring. Use it alone. See docs/reference/scaling.md.
services:
  haproxy:
    image: haproxy:2.6-alpine
    ports:
      - "${BIND_ADDRESS:-127.0.0.1}:${API_PORT:-8000}:8000"
    volumes:
      - ./haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro
    restart: unless-stopped

  anmf:
    build: ..
    deploy:
      replicas: ${REPLICAS:-2}
    environment:
      ANMF_API_KEY:
      ANMF_STORE: redis://redis:6379
    networks: [default, store]
    depends_on: [redis]
    init: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 30s
    restart: unless-stopped

  # It has no password: it publishes no port, and only the replicas share its network.
  redis:
    image: redis:7.2-alpine
    command: [redis-server, /etc/redis.conf]
    volumes:
      - ./redis.conf:/etc/redis.conf:ro
      - redis:/data
    networks: [store]
    restart: unless-stopped

  prometheus:
    extends: {file: compose.yaml, service: prometheus}

  grafana:
    extends: {file: compose.yaml, service: grafana}

networks:
  store:
    internal: true

volumes:
  redis:
  metrics:
