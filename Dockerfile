# The daemon, with its kernels compiled ahead. docs/deploying.md says how to run it.
FROM python:3.14-slim AS build
ARG EXTRAS=apprise,kafka,postgres,redis,sqs
COPY . /src
RUN python -m venv /opt/queuewatch \
    && /opt/queuewatch/bin/pip install --no-cache-dir "/src[$EXTRAS]" \
    && /opt/queuewatch/bin/queuewatch compile

FROM python:3.14-slim
COPY --from=build /opt/queuewatch /opt/queuewatch
RUN install -d -o 65532 -g 65532 /var/lib/queuewatch
ENV PATH=/opt/queuewatch/bin:$PATH
# A number, so that Kubernetes can tell that it is not root.
USER 65532:65532
VOLUME /var/lib/queuewatch
EXPOSE 9750
ENTRYPOINT ["queuewatch"]
CMD ["run", "--config", "/etc/queuewatch/queuewatch.toml"]
