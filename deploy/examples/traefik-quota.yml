# Every request takes a token of the quota `api` from the node on this host. It needs traefik.yml.
http:
  routers:
    api:
      entryPoints: [web]
      rule: PathPrefix(`/`)
      middlewares: [quota]
      service: api
    # forwardAuth alone cannot fail open or set a timeout, and it sends the client's URL in a header, however long.
    # This entry point drops that header.
    quota:
      entryPoints: [quota]
      rule: Path(`/take/api`)
      # While the node is down, clients get 502 or 504. To fail open, write `mdo-node-or-admit`.
      service: mdo-node

  middlewares:
    quota:
      forwardAuth:
        address: http://127.0.0.1:7401/take/api
        # An empty list would send all the client's headers. With none sent, no client can make this request fail.
        authRequestHeaders: [X-None]
        trustForwardHeader: false
        maxResponseBodySize: 4096

  services:
    # The API that the hosts share.
    api:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:9000
    mdo-node:
      loadBalancer:
        serversTransport: mdo-node
        servers:
          - url: http://127.0.0.1:7400
    mdo-node-or-admit:
      failover:
        service: mdo-node
        fallback: ping@internal
        errors:
          status: ["502", "504"]

  serversTransports:
    mdo-node:
      forwardingTimeouts:
        dialTimeout: 1s
        responseHeaderTimeout: 1s
