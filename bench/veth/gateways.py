"""The contenders. Each carries the calls on one core, and yields the port of each on the access side."""

import os
import re
import shlex
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from traffic import flows_of

from .lab import (
    ACCESS_GATE,
    CORE_GATE,
    FAR_END,
    FAR_MAC,
    FAR_PORT,
    GATEWAY_CORE,
    PHONE,
    PHONE_MAC,
    PHONE_PORT,
    Lab,
)

BENCH = Path(__file__).resolve().parent.parent

CONFIGURATION = f"""
[dataplane]
workers = [{GATEWAY_CORE}]
idle = "sleep"

[[interface]]
name = "access"
device = "net_af_xdp0,iface=access"

[[interface]]
name = "core"
device = "net_af_xdp1,iface=core"

[[realm]]
name = "access"
interface = "access"
addresses = ["{ACCESS_GATE}/24"]
ports = "20000-59999"
neighbours = {{ "{PHONE}" = "{PHONE_MAC}" }}

[[realm]]
name = "core"
interface = "core"
addresses = ["{CORE_GATE}/24"]
ports = "20000-59999"
neighbours = {{ "{FAR_END}" = "{FAR_MAC}" }}

[diameter]
origin_host = "spdf.example.com"
origin_realm = "example.com"
listen = ["tcp://127.0.0.1:3868"]

[[af]]
host = "p-cscf.example.com"
access_realm = "access"
core_realm = "core"

[policy]
filter_address = "remote"
filter_port = "remote"
"""


@contextmanager
def bgf(lab: Lab, calls: int, program: Path) -> Iterator[list[int]]:
    config, log = lab.folder / "bgf.toml", lab.folder / "bgf.log"
    config.write_text(CONFIGURATION)
    binary = shlex.quote(str(program))
    with lab.border.running(f"{binary} run --config {config}", log) as process:
        wait_until(process, log, lambda: "INFO ready" in log.read_text())
        for device in ("access", "core"):
            move_xdp_to_the_gateway_core(lab, device)
        # XDP also skips the backlog that carries the others over a pause, and veth's own ring
        # holds only 256. A queue of the backlog's length stands in for it.
        backlog = Path("/proc/sys/net/core/netdev_max_backlog").read_text().strip()
        lab.hosts.run(f"tc qdisc add dev phone root pfifo limit {backlog}")
        ends = f"--access {PHONE}:{PHONE_PORT} --core {FAR_END}:{FAR_PORT}"
        start = f"start --json --count {calls} --bandwidth 10000000 {ends}"
        flows = flows_of(
            lab.border.run(f"{binary} call --config {config} {start}"), "access"
        )
        yield [
            flow.gate.port for flow in sorted(flows, key=lambda flow: flow.source.port)
        ]


@contextmanager
def rtpengine(lab: Lab, calls: int) -> Iterator[list[int]]:
    lab.give_the_kernel_the_addresses()
    log = lab.folder / "rtpengine.log"
    command = (
        f"prlimit --nofile=16384 taskset -c {GATEWAY_CORE} rtpengine --config-file=none "
        "--foreground --log-stderr --log-level=3 --table=-1 --num-threads=1 "
        f"--interface=access/{ACCESS_GATE} --interface=core/{CORE_GATE} "
        "--port-min=20000 --port-max=59999 --listen-ng=127.0.0.1:2223"
    )
    with lab.border.running(command, log) as process:
        wait_until(process, log, lambda: "2223" in lab.border.run("ss -Huln"))
        ports = lab.border.run(
            f"cd {shlex.quote(str(BENCH))}; {sys.executable} -m veth.ng {calls}"
        )
        yield [int(port) for port in re.findall(r"\d+", ports)]


@contextmanager
def nftables(lab: Lab, calls: int) -> Iterator[list[int]]:
    """Only translation, with connection tracking: no gates, policing or measuring."""
    lab.give_the_kernel_the_addresses()
    ports = [20000 + 2 * call for call in range(calls)]
    far_ends = ", ".join(
        f"{port}: {FAR_END} . {port - 20000 + FAR_PORT}" for port in ports
    )
    rules = lab.folder / "nat.nft"
    rules.write_text(f"""table ip nat {{
        chain arriving {{
            type nat hook prerouting priority dstnat
            dnat ip addr . port to udp dport map {{ {far_ends} }}
        }}
        chain leaving {{
            type nat hook postrouting priority srcnat
            snat to {CORE_GATE}
        }}
    }}
    """)
    lab.border.run(f"echo 1 >/proc/sys/net/ipv4/ip_forward; nft -f {rules}")
    yield ports


def move_xdp_to_the_gateway_core(lab: Lab, device: str) -> None:
    """XDP runs before RPS can steer it, so it is given a kernel thread of its own there."""

    def threads() -> set[str]:
        return set(lab.border.run(f"pgrep ^napi/{device}- || true").split())

    others = threads()
    lab.border.run(f"echo 1 >/sys/class/net/{device}/threaded")
    [thread] = threads() - others
    os.sched_setaffinity(int(thread), {GATEWAY_CORE})


def wait_until(
    process: subprocess.Popen[bytes], log: Path, is_ready: Callable[[], bool]
) -> None:
    deadline = time.monotonic() + 30
    while not is_ready():
        if process.poll() is not None or time.monotonic() > deadline:
            raise RuntimeError(f"the gateway did not start:\n{log.read_text()}")
        time.sleep(0.05)
