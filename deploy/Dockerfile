# From the repository's root: docker build --file deploy/Dockerfile --tag qospf:latest .
FROM debian:bookworm-slim

# BIRD and the tools are for labs: `qospf lab export` uses this image for BIRD nodes and hosts too.
RUN apt-get update \
    && apt-get install -y --no-install-recommends \
        bird2 iproute2 iputils-ping nftables python3 python3-venv traceroute \
    && rm -rf /var/lib/apt/lists/*

COPY constraints.txt pyproject.toml README.md /src/
COPY qospf /src/qospf
RUN python3 -m venv /opt/qospf \
    && /opt/qospf/bin/pip install --no-cache-dir --constraint /src/constraints.txt /src \
    && rm -rf /src

ENV PATH=/opt/qospf/bin:$PATH
CMD ["qospf", "run", "--config", "/etc/qospf/qospf.toml"]
