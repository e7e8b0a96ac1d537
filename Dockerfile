ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
COPY pyproject.toml constraints.txt README.md LICENSE /src/
COPY sleepbold /src/sleepbold
RUN python3 -m venv /opt/sleepbold \
    && /opt/sleepbold/bin/pip install --no-cache-dir --constraint /src/constraints.txt /src

FROM ${BASE}
# LightGBM, which YASA stages with, needs OpenMP.
RUN apt-get update && apt-get install --yes --no-install-recommends libgomp1 \
    && rm -rf /var/lib/apt/lists/*
COPY --from=build /opt/sleepbold /opt/sleepbold
ENV PATH=/opt/sleepbold/bin:$PATH \
    PYTHONNOUSERSITE=1
LABEL org.opencontainers.image.title="sleepbold" \
      org.opencontainers.image.description="A BIDS App for sleep recorded with EEG and fMRI at once" \
      org.opencontainers.image.licenses="BSD-3-Clause"
ENTRYPOINT ["sleepbold"]
