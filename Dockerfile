# Any Debian-based image with Python 3.11 or later and its venv module.
ARG BASE_IMAGE=python:3.11-slim-bookworm

FROM ${BASE_IMAGE} AS build
WORKDIR /src
COPY requirements/runtime.txt ./
RUN python3 -m venv /opt/rooftrace \
 && /opt/rooftrace/bin/pip install --no-cache-dir --require-hashes --only-binary :all: -r runtime.txt
COPY pyproject.toml README.md LICENSE ./
COPY detector detector
COPY rooftrace rooftrace
COPY worker worker
# hadolint ignore=DL3013
RUN /opt/rooftrace/bin/pip install --no-cache-dir --no-deps .

FROM ${BASE_IMAGE}
# GDAL's wheel needs libexpat. tini forwards signals and reaps the children of killed jobs.
# hadolint ignore=DL3008
RUN apt-get update \
 && apt-get install --yes --no-install-recommends ca-certificates libexpat1 tini \
 && rm -rf /var/lib/apt/lists/*
COPY --from=build /opt/rooftrace /opt/rooftrace
# Kernels are compiled now, for any processor of this architecture, so that a pod starts quickly.
ENV NUMBA_CPU_NAME=generic \
    KERNEL_CACHE_SEED=/opt/rooftrace/kernels
RUN NUMBA_CACHE_DIR="$KERNEL_CACHE_SEED" /opt/rooftrace/bin/python -m detector.warm_up \
 && chmod -R a+rX "$KERNEL_CACHE_SEED"
# /tmp is the one place that has to be writable.
ENV PATH=/opt/rooftrace/bin:$PATH \
    HOME=/tmp \
    NUMBA_CACHE_DIR=/tmp/kernels \
    PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /tmp
EXPOSE 9464
ENTRYPOINT ["tini", "--", "rooftrace"]
CMD ["worker"]
