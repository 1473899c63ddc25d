# The Beam worker. It also has the commands, so the job is submitted with the same Python, Beam and product.
#   docker build -f infra/docker/worker.Dockerfile -t chromastream-worker:0.1.0 .
FROM python:3.12-bookworm AS build
COPY . /src
RUN pip wheel --no-deps --wheel-dir /wheels /src

FROM python:3.12-slim-bookworm
COPY --from=apache/beam_python3.12_sdk:2.78.0 /opt/apache/beam/boot /opt/apache/beam/boot
RUN --mount=from=build,source=/wheels,target=/wheels \
    pip install --no-cache-dir apache-beam==2.78.0 "$(echo /wheels/*.whl)[gcp,s3]"
# Nothing is installed for a job, so it needs no environment of its own.
ENV RUN_PYTHON_SDK_IN_DEFAULT_ENVIRONMENT=1
ENTRYPOINT ["/opt/apache/beam/boot"]
