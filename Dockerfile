FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY monitor monitor
COPY simulators simulators
RUN python -m venv /opt/monitor
RUN /opt/monitor/bin/pip install --quiet --no-cache-dir -c constraints.txt .

FROM python:3.11-slim
COPY --from=build /opt/monitor /opt/monitor
# The kernels compile on the first start, for that machine's processor. /tmp is all that has to be writable.
ENV PATH=/opt/monitor/bin:$PATH MONITOR_CACHE_DIR=/tmp/monitor MONITOR_HTTP=0.0.0.0:8000 PYTHONDONTWRITEBYTECODE=1
USER 10001:10001
EXPOSE 8000
HEALTHCHECK --start-period=60s CMD ["python", "-c", "import os, urllib.request as u; u.urlopen('http://127.0.0.1:%s/healthz' % os.environ['MONITOR_HTTP'].rpartition(':')[2], timeout=5)"]
ENTRYPOINT ["monitor"]
CMD ["demo"]
