FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY pyproject.toml README.md LICENSE ./
COPY service service
RUN python3 -m venv /opt/anmf && /opt/anmf/bin/pip install --no-cache-dir ".[redis]"
ENV NUMBA_CACHE_DIR=/var/cache/anmf
RUN /opt/anmf/bin/python -c "from anmf.detection import runtime; runtime.compile_every_estimator()"
RUN mkdir -p /var/lib/anmf

FROM python:3.11-slim-bookworm
COPY --from=build /opt/anmf /opt/anmf
# The kernels fit the processor that built them. On another, the service compiles its own here.
COPY --from=build --chown=10001:10001 /var/cache/anmf /var/cache/anmf
COPY --from=build --chown=10001:10001 /var/lib/anmf /var/lib/anmf
ENV PATH=/opt/anmf/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/anmf \
    ANMF_HOST=0.0.0.0 \
    ANMF_PORT=8000 \
    ANMF_STORE=sqlite:////var/lib/anmf/anmf.db
USER 10001:10001
WORKDIR /var/lib/anmf
VOLUME /var/lib/anmf
EXPOSE 8000
# http.client, unlike urllib, ignores a site's proxy variables.
HEALTHCHECK --interval=10s --timeout=5s --start-period=180s CMD ["python", "-c", \
    "import http.client, os, sys; \
    port = os.environ.get('ANMF_PORT', '').strip(); \
    service = http.client.HTTPConnection('127.0.0.1', int(port) if port.isdigit() else 8000); \
    service.request('GET', '/readyz'); \
    answer = service.getresponse(); \
    print(answer.read().decode()); \
    sys.exit(answer.status != 200)"]
ENTRYPOINT ["anmf"]
CMD ["serve"]
