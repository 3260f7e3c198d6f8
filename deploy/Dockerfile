# docker build --file deploy/Dockerfile --tag headwayd .
FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo install --locked --path . --root /usr/local

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && install --directory --owner 65532 --group 65532 /var/lib/headwayd
COPY --from=build /usr/local/bin/headwayd /usr/local/bin/headwayd
USER 65532:65532
WORKDIR /var/lib/headwayd
# Beyond loopback the daemon needs tokens, or --allow-unauthenticated.
ENV HEADWAYD_GRPC=0.0.0.0:50051 HEADWAYD_HTTP=0.0.0.0:9464 HEADWAYD_STATE=/var/lib/headwayd/state
EXPOSE 50051 9464
ENTRYPOINT ["headwayd"]
CMD ["run", "--config", "/etc/headwayd/headwayd.toml"]
