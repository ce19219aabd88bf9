FROM node:22-bookworm-slim AS build
WORKDIR /src
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY . .
# The image gets what the npm package holds, with the locked versions of its dependencies.
RUN npm pack && tar -xzf haggle-*.tgz \
 && npm prune --omit=dev --ignore-scripts --no-audit --no-fund \
 && mv node_modules package/

FROM node:22-bookworm-slim
# openssl makes the cluster's certificates, and curl checks health.
RUN apt-get update \
 && apt-get install -y --no-install-recommends ca-certificates curl openssl \
 && rm -rf /var/lib/apt/lists/*
COPY --from=build /src/package /opt/haggle
RUN chmod +x /opt/haggle/dist/bin/haggle.js && ln -s /opt/haggle/dist/bin/haggle.js /usr/local/bin/haggle
WORKDIR /opt/haggle
ENV HAGGLE_HOME=/var/lib/haggle
USER node
ENTRYPOINT ["haggle"]
CMD ["--help"]
