# From the repository's root: docker build -f deploy/docker/Dockerfile -t lrf .
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY Cargo.toml Cargo.lock askama.toml build.rs ./
COPY migrations migrations
COPY src src
# Cargo.toml names these, though they are not built.
COPY tests/*.rs tests/
COPY tests/releases/pin.rs tests/releases/
RUN cargo build --locked --release

# It has no PostgreSQL of its own, so it needs LRF_DATABASE_URL.
FROM debian:bookworm-slim
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 9210 lrf && install -d -o lrf -m 0700 /var/lib/lrf
COPY --from=build /source/target/release/lrf /usr/bin/lrf
USER lrf
VOLUME /var/lib/lrf
EXPOSE 9210 9211 9290
ENTRYPOINT ["lrf"]
CMD ["serve"]
