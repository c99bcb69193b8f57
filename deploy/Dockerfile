# From the repository's root: docker build --file deploy/Dockerfile --tag qospf:latest .
FROM debian:bookworm-slim AS build

RUN apt-get update \
    && apt-get install -y --no-install-recommends binutils ca-certificates python3 python3-pip python3-venv

# For a network whose proxy has its own certificate authority.
ARG PIP_CERT
COPY constraints.txt pyproject.toml README.md /src/
COPY scripts/build-deb /src/scripts/
COPY deploy /src/deploy
COPY qospf /src/qospf
RUN /src/scripts/build-deb /dist && dpkg-deb --extract /dist/*.deb /installed


FROM debian:bookworm-slim

# BIRD and the tools are for labs: `qospf lab export` uses this image for BIRD nodes and hosts too.
RUN apt-get update \
    && apt-get install -y --no-install-recommends \
        adduser bird2 iproute2 iputils-ping nftables python3 traceroute \
    && rm -rf /var/lib/apt/lists/* /var/cache/apt/*

# The package's program and its user, without its sample configuration.
COPY --from=build /installed/opt /opt
COPY deploy/debian/postinst /tmp/
RUN /tmp/postinst configure \
    && rm /tmp/postinst \
    && ln -s /opt/qospf/bin/qospf /usr/bin/ \
    && install -d -o qospf -g qospf /run/qospf /var/lib/qospf \
    && install -d /run/bird
ENV PATH=/opt/qospf/bin:$PATH

CMD ["qospf", "run", "--config", "/etc/qospf/qospf.toml"]
