# The kernels are compiled for this processor: x86-64-v3 is any with AVX2. For Arm or an older one, give CPU=generic.
ARG CPU=x86-64-v3

FROM python:3.11-slim AS build
ARG CPU
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY monitor monitor
COPY simulators simulators
RUN python -m venv /opt/monitor
RUN /opt/monitor/bin/pip install --quiet --no-cache-dir -c constraints.txt '.[avro,mqtt]'
RUN MONITOR_CACHE_DIR=/opt/monitor/kernels NUMBA_CPU_NAME=$CPU NUMBA_CPU_FEATURES= /opt/monitor/bin/python -P -m monitor.precompile \
    && chmod -R a+rX /opt/monitor/kernels

FROM python:3.11-slim
ARG CPU
COPY --from=build /opt/monitor /opt/monitor
# /tmp is all that has to be writable.
ENV MONITOR_CACHE_DIR=/opt/monitor/kernels NUMBA_CPU_NAME=$CPU NUMBA_CPU_FEATURES=
ENV PATH=/opt/monitor/bin:$PATH MONITOR_HTTP=0.0.0.0:8000 PYTHONDONTWRITEBYTECODE=1
USER 10001:10001
EXPOSE 8000
HEALTHCHECK --start-period=60s CMD ["python", "-c", "import os, urllib.request as u; u.urlopen('http://127.0.0.1:%s/healthz' % os.environ['MONITOR_HTTP'].rpartition(':')[2], timeout=5)"]
ENTRYPOINT ["monitor"]
CMD ["demo"]
