#!/bin/sh
# Limits a device to a variable's published amount, in Mbit/s.
# on_change = ["/bin/sh", "/usr/share/doc/mdo-node/examples/shape.sh", "eth0", "alpha_rate"]
set -eu
# A node with no allocation has no share, and tc takes no rate of zero.
rate=$(printenv "MDO_VALUE_$2" || echo 0)
bits=$(awk -v rate="$rate" 'BEGIN { printf "%.0f", rate < 0.008 ? 8000 : int(rate * 1e6) }')
exec tc qdisc replace dev "$1" root tbf rate "${bits}bit" burst 64kb latency 50ms
