#!/bin/bash
# pack.sh ROOT BGF MODULES: adds programs, their libraries and kernel modules to ROOT, and makes
# the initramfs ROOT.cpio of it.
set -euo pipefail
root=$1 bgf=$2 modules=$3

mkdir -p "$root"/{bin,dev,etc,modules,proc,run,sys,tmp,var}
ln -s ../run "$root/var/run"
cp "$(dirname "$0")/init" "$root/"
strip -o "$root/bin/bgf" "$bgf"
programs=("$(command -v busybox)" "$(command -v freeDiameterd)" "$(command -v ip)")
cp "${programs[@]}" "$root/bin/"
for module in libcrc32c udp_tunnel ip6_udp_tunnel sctp veth; do
    find "$modules" -name "$module.ko" -exec cp {} "$root/modules/" \;
done
plugins=(/usr/lib/*/dpdk/pmds-*/librte_{net_null,mempool_ring,bus_vdev}.so* /usr/lib/freeDiameter/acl_wl.fdx)
{
    printf '%s\n' "${plugins[@]}"
    for file in "$bgf" "${programs[@]:1}" "${plugins[@]}"; do ldd "$file"; done | grep -Eo '/[^ ]+'
} | sort -u | xargs cp --parents -t "$root"
cd "$root"
find . | cpio --quiet -o -H newc >"$root.cpio"
