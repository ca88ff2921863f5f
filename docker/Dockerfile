# The advisor. From the repository's root: docker build -f docker/Dockerfile -t shapley-advisor .
FROM python:3.13-slim AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY advisor advisor
COPY astro_workload astro_workload
COPY sql sql
RUN python -m venv /opt/advisor && /opt/advisor/bin/pip install --no-cache-dir /source

FROM python:3.13-slim
RUN useradd --uid 10001 --user-group --create-home advisor
COPY --from=build /opt/advisor /opt/advisor
COPY --chmod=755 docker/nightly.py /opt/advisor/bin/nightly
ENV PATH=/opt/advisor/bin:$PATH
# A number, so that Kubernetes can check runAsNonRoot.
USER 10001
WORKDIR /home/advisor
ENTRYPOINT ["advisor"]
CMD ["--help"]
