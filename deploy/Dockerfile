# Build from the root of the repository: docker build -f deploy/Dockerfile -t tremor-monitor .
FROM python:3.11.14-slim-bookworm AS base

FROM base AS build
# ObsPy has no wheel for Arm, so pip compiles it there. The compiler stays in this stage.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends gcc libc6-dev \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY migrations migrations
COPY monitor monitor
RUN python3 -m venv /opt/tremor \
    && /opt/tremor/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM base
# A new named volume takes the owner of the folder that it is mounted on.
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /var/cache/tremor tremor \
    && install -d -o tremor -g tremor /var/lib/tremor /var/cache/tremor /demo
COPY --from=build /opt/tremor /opt/tremor
RUN ln -s /opt/tremor/bin/tremor /usr/local/bin/tremor
ENV TREMOR_CONFIG=/etc/tremor/tremor.toml \
    TREMOR_DATA_DIR=/var/lib/tremor \
    TREMOR_CACHE_DIR=/var/cache/tremor \
    TREMOR_WEB__HOST=0.0.0.0 \
    TREMOR_WEB__PORT=8400 \
    MPLCONFIGDIR=/var/cache/tremor/matplotlib
USER 10001:10001
WORKDIR /var/lib/tremor
EXPOSE 8400
HEALTHCHECK --interval=15s --timeout=10s --start-period=5m \
    CMD ["python3", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8400); c.request('GET', '/healthz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["tremor"]
CMD ["run"]
