#!/bin/bash
# Installs what the tests need on Debian 12. It does nothing when all is there, and starts no daemon.
set -euo pipefail
cd "$(dirname "$0")/.."
export DEBIAN_FRONTEND=noninteractive

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo --preserve-env=DEBIAN_FRONTEND "$@"; fi
}

updated=
update_once() {
    [ -n "$updated" ] || as_root apt-get update -qq
    updated=yes
}

# Prints those of its arguments that are not installed.
missing() {
    for package; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] ||
            echo "$package"
    done
}

install_packages() {
    local wanted absent policy=/usr/sbin/policy-rc.d
    mapfile -t wanted < <(grep -Ev '^\s*(#|$)' tests/packages.txt)
    mapfile -t absent < <(missing "${wanted[@]}")
    [ "${#absent[@]}" -gt 0 ] || return 0
    update_once
    (
        if [ ! -e "$policy" ]; then
            trap 'as_root rm -f "$policy"' EXIT
            printf '#!/bin/sh\nexit 101\n' | as_root install -m 755 /dev/stdin "$policy"
        fi
        as_root apt-get install -y -qq --no-install-recommends "${absent[@]}"
    )
    # Nor should they start at the next boot.
    for package in "${absent[@]}"; do
        for unit in $(dpkg -L "$package" | grep '/systemd/system/.*\.service$'); do
            as_root deb-systemd-helper disable "$(basename "$unit")" 2>/dev/null || true
        done
    done
}

install_python() {
    cmp -s tests/requirements.txt target/venv/requirements.txt && return
    python3 -m venv --clear target/venv
    target/venv/bin/pip install -q -r tests/requirements.txt
    cp tests/requirements.txt target/venv/
}

# For SCTP, which the host's kernel may lack. The packages are unpacked, not installed: a kernel
# would change how the host boots, and qemu may conflict with what it has.
unpack_virtual_machine() {
    [ -e target/vm/complete ] && return
    update_once
    local kernel needed
    kernel=$(apt-cache depends linux-image-cloud-amd64 | awk '/Depends: linux-image/ {print $2}')
    mapfile -t needed < <(apt-get install -s --no-install-recommends qemu-system-x86 |
        awk '/^Inst/ {print $2}')
    rm -rf target/vm
    mkdir -p target/vm/packages
    (
        cd target/vm/packages
        printf '%s\n' "$kernel" qemu-system-{x86,common,data} seabios "${needed[@]}" | sort -u |
            xargs apt-get -qq -o APT::Sandbox::User=root download
        for package in *.deb; do dpkg-deb -x "$package" ..; done
    )
    rm -r target/vm/packages
    touch target/vm/complete
}

install_packages
install_python
unpack_virtual_machine
