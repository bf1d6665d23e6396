# Traefik's static configuration for traefik-quota.yml.
global:
  checkNewVersion: false
  sendAnonymousUsage: false

entryPoints:
  web:
    address: ":8080"
  # Traefik asks the node by way of itself. Keep this on loopback.
  quota:
    address: "127.0.0.1:7401"

# It answers 200 in the node's place, to fail open.
ping:
  manualRouting: true

providers:
  file:
    filename: /etc/traefik/traefik-quota.yml
