# From the top of the repository: docker build -f deploy/Dockerfile -t ocm-frontdoor .
FROM node:24-alpine AS build
WORKDIR /app
COPY .npmrc package.json package-lock.json ./
RUN npm ci --include=dev --ignore-scripts
COPY tsconfig.json ./
COPY db db
COPY src src
RUN npx tsc --declaration false --incremental false && chmod +x dist/src/cli/main.js
# The embedded PostgreSQL is among the optional packages: the image needs DATABASE_URL.
RUN npm ci --omit=dev --omit=optional --ignore-scripts

FROM node:24-alpine
WORKDIR /app
COPY LICENSE package.json ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
# A new volume at /srv/ocm takes these folders and their owner.
RUN ln -s /app/dist/src/cli/main.js /usr/local/bin/frontdoor \
  && mkdir -p /srv/ocm/files \
  && chown -R 1000:1000 /srv/ocm
ENV NODE_ENV=production OCM_LISTEN=0.0.0.0:8080
USER 1000:1000
EXPOSE 8080 8090
ENTRYPOINT ["frontdoor"]
CMD ["serve"]
