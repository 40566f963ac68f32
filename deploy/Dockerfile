# From the top of the checkout: docker build -f deploy/Dockerfile -t heartwire .
FROM python:3.11-slim-bookworm AS base
# numba keys its cache by processor. A fixed one makes the kernels fit every node, and makes all
# nodes round alike. x86-64-v3 is faster where every node has AVX2.
ARG CPU=generic
ENV PATH=/opt/heartwire/bin:$PATH \
    NUMBA_CPU_NAME=$CPU \
    NUMBA_CPU_FEATURES="" \
    PYTHONUNBUFFERED=1

FROM base AS build
COPY . /source
RUN sh /source/deploy/install.sh /source /opt/heartwire

FROM base
RUN useradd --uid 10001 --user-group --no-create-home heartwire \
    && install -d -o heartwire -g heartwire -m 700 /data
COPY --from=build /opt/heartwire /opt/heartwire
ENV HOME=/tmp
USER 10001:10001
EXPOSE 8765
ENTRYPOINT ["/opt/heartwire/bin/start"]
CMD ["serve", "--host=0.0.0.0", "--data-dir=/data"]
