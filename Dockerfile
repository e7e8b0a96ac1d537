ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
# antspyx has no wheel for Linux on arm64, which is what Docker builds on Apple silicon.
RUN test "$(uname -m)" = x86_64 \
    || { echo "Build and run this image with --platform linux/amd64." >&2; exit 1; }
COPY pyproject.toml constraints.txt README.md LICENSE /src/
COPY sleepbold /src/sleepbold
COPY bidsapp /src/bidsapp
COPY workflows /src/workflows
RUN python3 -m venv /opt/sleepbold \
    && /opt/sleepbold/bin/pip install --no-cache-dir --constraint /src/constraints.txt /src \
    && /opt/sleepbold/bin/pip uninstall --yes pip \
    && cd /opt/sleepbold/lib/python3*/site-packages \
    && find matplotlib nibabel nilearn nipype numba pandas scipy sklearn statsmodels \
        -type d -name tests -prune -exec rm -r {} + \
    && SLEEPBOLD_CACHE=/opt/sleepbold/cache /opt/sleepbold/bin/python -c \
        'from sleepbold.fmri.atlas import fill_cache; fill_cache()'

FROM ${BASE}
# LightGBM, which YASA stages with, needs OpenMP; --write-graph draws with Graphviz.
RUN apt-get update && apt-get install --yes --no-install-recommends libgomp1 graphviz \
    && rm -rf /var/lib/apt/lists/*
COPY --from=build /opt/sleepbold /opt/sleepbold
ENV PATH=/opt/sleepbold/bin:$PATH \
    PYTHONNOUSERSITE=1 \
    SLEEPBOLD_CACHE=/opt/sleepbold/cache
LABEL org.opencontainers.image.title="sleepbold" \
      org.opencontainers.image.description="A BIDS App for sleep recorded with EEG and fMRI at once" \
      org.opencontainers.image.licenses="BSD-3-Clause"
ENTRYPOINT ["sleepbold"]
