# docs/how-to/deploy.md explains this image, and deploy/check_image.py builds and tries it.
ARG BASE=python:3.11-slim

FROM $BASE AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY monitor monitor
COPY simulators simulators
RUN python -m venv /opt/monitor
ENV PATH=/opt/monitor/bin:$PATH
# The service needs no installer, no library's own tests, and none of Arrow's C++ headers or its network protocol.
RUN pip install --quiet --no-cache-dir -c constraints.txt '.[avro,aws,mqtt]' \
    && pip uninstall --quiet --yes pip setuptools \
    && cd /opt/monitor/lib/python3*/site-packages \
    && find numba pyarrow scipy -type d -name tests -prune -exec rm -r {} + \
    && rm -rf pyarrow/include pyarrow/*flight* plotly/labextension
# CPU is the processor that kernels are compiled for. On x86-64, the default needs AVX2; give CPU=generic without it.
# ENV cannot depend on the architecture under every builder, so a .pth file tells Numba the choice at each start.
ARG CPU=
RUN cpu=${CPU:-$(test "$(uname -m)" = x86_64 && echo x86-64-v3 || echo generic)} \
    && echo "import os; os.environ.setdefault('NUMBA_CPU_NAME', '$cpu'); os.environ.setdefault('NUMBA_CPU_FEATURES', '')" \
    > "$(python -c 'import site; print(site.getsitepackages()[0])')/kernel-cpu.pth"
RUN MONITOR_CACHE_DIR=/opt/monitor/kernels python -P -m monitor.precompile && chmod -R a+rX /opt/monitor/kernels

FROM $BASE
COPY --from=build /opt/monitor /opt/monitor
# Only /tmp has to be writable.
ENV PATH=/opt/monitor/bin:$PATH MONITOR_CACHE_DIR=/opt/monitor/kernels MONITOR_HTTP=0.0.0.0:8000 PYTHONDONTWRITEBYTECODE=1
USER 10001:10001
EXPOSE 8000
HEALTHCHECK --start-period=60s CMD ["python", "-c", "import os, urllib.request as u; u.urlopen('http://127.0.0.1:%s/healthz' % os.environ['MONITOR_HTTP'].rpartition(':')[2], timeout=5)"]
ENTRYPOINT ["monitor"]
CMD ["demo"]
