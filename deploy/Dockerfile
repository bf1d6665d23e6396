# Wraps a static binary built on the host. `scripts/image` prepares the context.
FROM scratch
COPY mdo-node /mdo-node
# A new volume takes its owner from the folder that it covers.
COPY --chown=65532:65532 volumes /
USER 65532:65532
HEALTHCHECK --interval=5s --timeout=3s --start-period=60s \
    CMD ["/mdo-node", "status", "--config", "/config/node.toml", "--ready"]
ENTRYPOINT ["/mdo-node"]
