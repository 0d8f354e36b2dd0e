# The full image has the compiler that better-sqlite3 needs where it finds no prebuilt binary.
# Temporal's native module needs glibc, which rules out Alpine.
FROM node:22-bookworm AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --include=dev --ignore-scripts && npm rebuild better-sqlite3
COPY tsconfig.json ./
COPY scripts/build-console.mjs scripts/
COPY src src
# Of the dev dependencies, the example agent needs its MCP server.
RUN node node_modules/typescript-7/bin/tsc \
  && node scripts/build-console.mjs \
  && chmod +x dist/cli/main.js \
  && npm pkg set 'dependencies.@modelcontextprotocol/server-filesystem=*' \
  && npm pkg delete devDependencies \
  && npm prune --ignore-scripts

FROM node:22-bookworm-slim
ENV NODE_ENV=production PERDURE_HOME=/data
WORKDIR /app
COPY --from=build /app/package.json ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY examples examples
# Temporal's SDK checks TLS certificates against the system's roots, and the slim image has none.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
RUN ln -s /app/dist/cli/main.js /usr/local/bin/perdure && install -d -o 1000 -g 1000 -m 700 /data
# The base image's user, node. A number lets an orchestrator verify that it is not root.
USER 1000:1000
VOLUME /data
# With no shell or npm in between, SIGTERM reaches the worker, which then drains.
ENTRYPOINT ["perdure"]
CMD ["worker", "examples/support/agent.ts"]
