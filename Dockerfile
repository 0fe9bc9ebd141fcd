# One image for the emulator and the service. docker-compose.yml gives each its command.

FROM python:3.11-slim AS build
WORKDIR /src
COPY . .
RUN python -m venv /opt/phaseless \
    && /opt/phaseless/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.11-slim
COPY --from=build /opt/phaseless /opt/phaseless
WORKDIR /app
COPY service/demo.toml service/demo.toml

# A new volume takes its owner from the folder that it covers.
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /cache phaseless \
    && install -d -o phaseless -g phaseless /data /cache
USER 10001:10001

# The install is read-only, so numba and matplotlib keep their caches under HOME.
ENV PATH=/opt/phaseless/bin:$PATH
ENV HOME=/cache
ENV PHASELESS_HOME=/data
ENV PHASELESS_CACHE=/cache/phaseless
ENV OPENBLAS_NUM_THREADS=1

CMD ["phaseless", "--help"]
