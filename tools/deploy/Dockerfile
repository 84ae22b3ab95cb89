# UNTESTED: no container engine was at hand where this was written. From the checkout's root:
#
#     docker build -f tools/deploy/Dockerfile -t floorgate .
#
# docs/production.md says how to run it, and how to allow io_uring.

FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo install --locked --path . --root /out

FROM debian:bookworm-slim
# The libraries are only for converting AMR-WB.
RUN apt-get update \
    && apt-get install -y --no-install-recommends libopencore-amrwb0 libvo-amrwbenc0 \
    && rm -r /var/lib/apt/lists
RUN useradd --system --user-group floorgate \
    && install -d -o floorgate -g floorgate -m 0700 /var/lib/floorgate
COPY --from=build /out/bin/ /usr/local/bin/
USER floorgate
EXPOSE 8380/tcp
ENTRYPOINT ["floorgate"]
CMD ["serve"]
