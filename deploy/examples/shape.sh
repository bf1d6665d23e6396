#!/bin/sh
# Limits a device to a variable's published amount, in Mbit/s. The daemon's own packets and SSH go round the limit.
# on_change = ["/bin/sh", "/usr/share/doc/mdo-node/examples/shape.sh", "eth0", "alpha_rate"]
set -eu
usage='usage: shape.sh DEVICE VARIABLE [SSH_PORT]'
device=${1:?$usage} variable=${2:?$usage} ssh_port=${3:-22} own_port=${MDO_UDP_PORT:-7400}

# The environment lacks names that the shell cannot spell, and all of a large allocation. Standard input has them.
amount_from_input() {
    VARIABLE=$variable LC_ALL=C awk '
        { json = json $0 }
        END {
            name = "\"" ENVIRON["VARIABLE"] "\""
            gsub(/[ \t\r]/, "", json)
            if (!match(json, /"allocation":\{[^}]*/)) exit 1
            amounts = substr(json, RSTART + 14, RLENGTH - 14)
            withheld = match(json, /"withheld":\[.*/) ? substr(json, RSTART + 12) : ""
            if (at = index(amounts, name ":")) {
                amount = substr(amounts, at + length(name) + 1)
                sub(/,.*/, "", amount)
                print amount
            } else if (amounts == "" || index(withheld, name)) {
                print 0
            } else exit 1
        }'
}
if ! amount=$(printenv "MDO_VALUE_$variable" || amount_from_input); then
    echo "shape.sh: this node has no variable $variable; correct the name in on_change" >&2
    exit 1
fi
# tc takes no rate of zero.
bits=$(LC_ALL=C awk -v amount="$amount" 'BEGIN { printf "%.0f", amount < 0.008 ? 8000 : int(amount * 1e6) }')

# The root only sorts: class 0 is sent at once, and class 1 holds the limit. Its handle tells which port it was made for.
root=$(printf '%x' "$own_port")
if ! tc qdisc show dev "$device" | grep -q "^qdisc tbf .* parent $root:1 "; then
    tc qdisc del dev "$device" root 2>/dev/null || true
    tc qdisc add dev "$device" root handle "$root:" htb default 1
    tc class add dev "$device" parent "$root:" classid "$root:1" htb rate 400gbit burst 64mb cburst 64mb quantum 65536
    exempt() { tc filter add dev "$device" parent "$root:" "$@" flowid "$root:0"; }
    for family in ip:ip ipv6:ip6; do
        protocol=${family%:*} header=${family#*:}
        exempt protocol "$protocol" u32 match "$header" protocol 17 0xff match "$header" sport "$own_port" 0xffff
        for end in sport dport; do
            exempt protocol "$protocol" u32 match "$header" protocol 6 0xff match "$header" "$end" "$ssh_port" 0xffff
        done
    done
    # Without ARP and neighbour discovery those would reach nobody.
    exempt protocol arp u32 match u32 0 0
    exempt protocol ipv6 u32 match ip6 protocol 58 0xff match u8 0x80 0x80 at 40 match u8 255 0xff at 7
fi
exec tc qdisc replace dev "$device" parent "$root:1" tbf rate "${bits}bit" burst 64kb latency 50ms
