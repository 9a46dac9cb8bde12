# docs/deployment.md says how to make .env and secrets/.
x-confined: &confined
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-ours: &ours
  <<: *confined
  image: ocm-frontdoor
  init: true
  stop_grace_period: 30s

services:
  proxy:
    <<: *confined
    image: nginx:stable-alpine
    cap_add: [CHOWN, DAC_OVERRIDE, NET_BIND_SERVICE, SETGID, SETUID]
    ports: ["443:443"]
    tmpfs: [/run, /var/cache/nginx]
    volumes:
      - ../nginx/frontdoor.conf:/etc/nginx/conf.d/default.conf:ro
      - ../nginx/dav-${OCM_DAV:-relay}.conf:/etc/nginx/snippets/frontdoor-dav.conf:ro
      - ./upstreams.conf:/etc/nginx/conf.d/upstreams.conf:ro
      - ./secrets/tls:/etc/frontdoor/tls:ro
    networks:
      front:
        ipv4_address: 172.28.80.2
        # The gateway and the doctor reach the public URL without leaving the machine.
        aliases: ["${OCM_HOST:?set OCM_HOST to the public host name}"]

  frontdoor:
    <<: *ours
    build:
      context: ../..
      dockerfile: deploy/Dockerfile
    command: [serve]
    environment:
      OCM_PUBLIC_URL: https://${OCM_HOST}
      OCM_TRUSTED_PROXIES: 172.28.80.2
      # For shares between our own users.
      OCM_PRIVATE_NETWORKS: 172.28.80.2/32
      DATABASE_URL_FILE: /run/secrets/database-url
      OCM_SECRET_KEY_FILE: /run/secrets/secret-key
      OCM_ADMIN_TOKEN_FILE: /run/secrets/admin-token
    secrets: [database-url, secret-key, admin-token]
    depends_on:
      postgres:
        condition: service_healthy
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8080/readyz"]
      interval: 10s
    networks:
      front:
        ipv4_address: 172.28.80.3
      database: {}

  gateway:
    <<: *ours
    command:
      - gateway
      - --ocm=https://${OCM_HOST}
      - --root=/srv/ocm/files/{owner}
      - --data-dir=/srv/ocm/gateway
      - --listen=0.0.0.0:8090
      - --public-url=http://gateway:8090
    # One volume for the files and the data folder, so that unfinished uploads wait out of sight.
    volumes: ["files:/srv/ocm"]
    depends_on: [frontdoor]
    networks:
      front:
        ipv4_address: 172.28.80.4

  postgres:
    <<: *confined
    image: postgres:18-alpine
    user: postgres
    environment:
      POSTGRES_USER: frontdoor
      POSTGRES_PASSWORD_FILE: /run/secrets/database-password
    secrets: [database-password]
    tmpfs: ["/var/run/postgresql:mode=1777", /tmp]
    volumes: ["database:/var/lib/postgresql"]
    healthcheck:
      # Over TCP, which stays closed while the database is first made.
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, frontdoor]
      interval: 5s
      retries: 12
    networks: [database]

networks:
  front:
    ipam:
      config:
        - subnet: 172.28.80.0/24
  database:
    internal: true

volumes:
  database: {}
  files: {}

secrets:
  admin-token:
    file: secrets/admin-token
  database-password:
    file: secrets/database-password
  database-url:
    file: secrets/database-url
  secret-key:
    file: secrets/secret-key
