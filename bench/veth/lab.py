"""Two network namespaces joined by two veth pairs: one for the load, one for the gateway."""

import json
import os
import re
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from traffic import Link, mac

LOAD_CORE = 0
GATEWAY_CORE = 1
PHONE, ACCESS_GATE = "192.0.2.10", "192.0.2.1"
FAR_END, CORE_GATE = "198.51.100.10", "198.51.100.1"
# Call 0 carries the probes, from and to these ports. Each later call takes the next pair.
PHONE_PORT, FAR_PORT = 4000, 8000
PHONE_MAC, FAR_MAC = "02:00:00:00:00:0a", "02:00:00:00:00:0b"
ACCESS_MAC, CORE_MAC = "02:00:00:00:00:01", "02:00:00:00:00:02"
ACCESS_LINK = Link(mac(ACCESS_MAC), mac(PHONE_MAC))


@dataclass(frozen=True)
class Namespace:
    name: str

    def run(self, script: str) -> str:
        command = ["ip", "netns", "exec", self.name, "sh", "-ec", script]
        return subprocess.run(
            command, check=True, stdout=subprocess.PIPE, text=True
        ).stdout

    @contextmanager
    def running(self, command: str, log: Path) -> Iterator[subprocess.Popen[bytes]]:
        with log.open("w") as file:
            words = ["ip", "netns", "exec", self.name, "sh", "-c", f"exec {command}"]
            process = subprocess.Popen(words, stdout=file, stderr=file)
        try:
            yield process
        finally:
            process.terminate()
            process.wait()


@dataclass(frozen=True)
class Lab:
    hosts: Namespace
    border: Namespace
    folder: Path

    def delivered(self) -> int:
        listing = json.loads(
            self.hosts.run("nft -j list counter netdev sink delivered")
        )
        return int(listing["nftables"][1]["counter"]["packets"])

    def replay_command(self, rate: int, packets: int) -> str:
        options = f"-K --loop=0 --pps={rate} --limit={packets} -i phone {self.folder}/load.pcap"
        return f"taskset -c {LOAD_CORE} tcpreplay {options} 2>&1"

    def offer(self, rate: int, packets: int) -> tuple[int, float]:
        """Returns how many packets were sent, and at what rate."""
        report = self.hosts.run(self.replay_command(rate, packets))
        found = re.search(r"Actual: (\d+) packets.*?([\d.]+) pps", report, re.DOTALL)
        if found is None:
            raise RuntimeError(f"tcpreplay said: {report}")
        return int(found[1]), float(found[2])

    def give_the_kernel_the_addresses(self) -> None:
        self.border.run(f"""
            ip address add {ACCESS_GATE}/24 dev access
            ip address add {CORE_GATE}/24 dev core
            ip neighbour add {PHONE} lladdr {PHONE_MAC} dev access
            ip neighbour add {FAR_END} lladdr {FAR_MAC} dev core
        """)


@contextmanager
def lab(folder: Path) -> Iterator[Lab]:
    hosts, border = (
        Namespace(f"bgf-bench-{os.getpid()}-{role}") for role in ("hosts", "border")
    )
    with ExitStack() as stack:
        for namespace in (hosts, border):
            subprocess.run(["ip", "netns", "add", namespace.name], check=True)
            stack.callback(subprocess.run, ["ip", "netns", "delete", namespace.name])
            namespace.run(
                "ip link set lo up; echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6"
            )
        for near, near_mac, address, far, far_mac, gate in [
            ("phone", PHONE_MAC, PHONE, "access", ACCESS_MAC, ACCESS_GATE),
            ("far", FAR_MAC, FAR_END, "core", CORE_MAC, CORE_GATE),
        ]:
            hosts.run(f"""
                ip link add {near} address {near_mac} type veth \
                    peer name {far} address {far_mac} netns {border.name}
                ethtool -K {near} tx off
                ip address add {address}/24 dev {near}
                ip link set {near} up
                ip neighbour add {gate} lladdr {far_mac} dev {near}
            """)
            # The kernel's receive work is the gateway's, and belongs on its core.
            border.run(f"""
                ip link set {far} up
                echo {1 << GATEWAY_CORE:x} >/sys/class/net/{far}/queues/rx-0/rps_cpus
            """)
        hosts.run(f"""nft '
            add table netdev sink
            add counter netdev sink delivered
            add chain netdev sink far {{ type filter hook ingress device far priority 0; }}
            add rule netdev sink far ip saddr {CORE_GATE} ip daddr {FAR_END} \
                udp dport > {FAR_PORT + 1} counter name delivered drop
        '""")
        yield Lab(hosts, border, folder)
