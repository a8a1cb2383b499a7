#!/usr/bin/env python3
"""Sets up calls on a running gateway, and writes matching traffic for TRex and pktgen-DPDK.

docs/load-testing.md describes a run.
"""

import argparse
import ipaddress
import json
import random
import shutil
import struct
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

Address = ipaddress.IPv4Address | ipaddress.IPv6Address
SIDES = ("access", "core")
UDP = 17
# 20 ms of G.711.
SAMPLES = 160

PKTGEN_SCRIPT = """\
enable 0 pcap
enable 1 pcap
set all count 0
set all rate 1
"""


@dataclass(frozen=True)
class Endpoint:
    address: Address
    port: int

    @staticmethod
    def parse(text: str) -> "Endpoint":
        address, _, port = text.rpartition(":")
        return Endpoint(ipaddress.ip_address(address.strip("[]")), int(port))


@dataclass(frozen=True)
class Flow:
    """From one end of a call to the gateway's port for it."""

    source: Endpoint
    gate: Endpoint


@dataclass(frozen=True)
class Link:
    gateway_mac: bytes
    generator_mac: bytes
    vlan: int | None = None


def mac(text: str) -> bytes:
    octets = bytes.fromhex(text.replace(":", "").replace("-", ""))
    if len(octets) != 6:
        raise ValueError(text)
    return octets


def checksum(data: bytes) -> int:
    """Never 0, so it serves UDP as it is."""
    padded = data + b"\0" * (len(data) % 2)
    return 0xFFFF - int.from_bytes(padded, "big") % 0xFFFF


def frame(link: Link, flow: Flow, payload: bytes) -> bytes:
    addresses = flow.source.address.packed + flow.gate.address.packed
    length = 8 + len(payload)
    udp = struct.pack("!HHH", flow.source.port, flow.gate.port, length)
    covered = addresses + struct.pack("!HH", UDP, length) + udp + payload
    datagram = udp + struct.pack("!H", checksum(covered)) + payload
    if flow.source.address.version == 4:
        start = struct.pack("!BBHHHBB", 0x45, 0, 20 + length, 0, 0x4000, 64, UDP)
        header_checksum = checksum(start + addresses) % 0xFFFF
        ip = b"\x08\x00" + start + struct.pack("!H", header_checksum)
    else:
        ip = b"\x86\xdd" + struct.pack("!IHBB", 6 << 28, length, UDP, 64)
    tag = b"" if link.vlan is None else struct.pack("!HH", 0x8100, link.vlan)
    return link.gateway_mac + link.generator_mac + tag + ip + addresses + datagram


def frames(
    link: Link, flows: Sequence[Flow], rounds: int, payload: int = SAMPLES
) -> Iterator[bytes]:
    """Rounds of one RTP packet for each flow, each round in a random order of its own."""
    order = list(enumerate(flows, start=1))
    shuffler = random.Random(0)
    for number in range(rounds):
        shuffler.shuffle(order)
        for ssrc, flow in order:
            rtp = struct.pack("!BBHII", 0x80, 0, number, number * SAMPLES, ssrc)
            yield frame(link, flow, rtp + b"\xff" * payload)


def write_capture(path: Path, packets: Iterable[bytes]) -> None:
    with path.open("wb") as file:
        file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1))
        for number, packet in enumerate(packets):
            seconds, micros = divmod(number, 1_000_000)
            size = len(packet)
            file.write(struct.pack("<IIII", seconds, micros, size, size) + packet)


def flows_of(calls: str, side: str) -> list[Flow]:
    """From the output of `bgf call start --json`."""
    streams = (json.loads(line)["streams"][0] for line in calls.splitlines())
    return [
        Flow(Endpoint.parse(stream[side]), Endpoint.parse(stream[f"{side}_gate"]))
        for stream in streams
    ]


def bounded(low: int, high: int, text: str) -> int:
    if not text.isdigit() or not low <= int(text) <= high:
        raise argparse.ArgumentTypeError(f"expected {low} to {high}, found {text!r}")
    return int(text)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--bgf", default="bgf", help="the program (default: bgf)")
    add("--config", required=True, help="the running gateway's configuration")
    add("--calls", required=True, type=lambda text: bounded(1, 10_000_000, text))
    add("--output", required=True, type=Path, help="a folder")
    for side in SIDES:
        add(
            f"--{side}",
            required=True,
            help=f"the first call's {side} end, ADDRESS:PORT",
        )
        add(
            f"--{side}-mac", required=True, type=mac, help="the gateway's, on that side"
        )
        add(f"--{side}-vlan", type=lambda text: bounded(1, 4094, text))
    add("--generator-mac", type=mac, default="02:00:00:00:00:fe")
    add(
        "--bandwidth", default="1000000000", help="of each call, in bit/s (default: 1G)"
    )
    add(
        "--payload",
        type=lambda text: bounded(6, 9000, text),
        default=SAMPLES,
        help="bytes after the RTP header (default: 160, for a 200-byte IPv4 packet)",
    )
    add(
        "--rounds",
        type=lambda text: bounded(1, 65536, text),
        default=1,
        help="packets for each call in each capture (default: 1)",
    )
    return parser.parse_args()


def main() -> int:
    args = parse_arguments()
    record = args.output / "calls.json"
    command = [args.bgf, "call", "--config", args.config]
    args.output.mkdir(parents=True, exist_ok=True)
    if record.exists() and record.stat().st_size > 0:
        print(f"{record} is there: end its calls, then remove it", file=sys.stderr)
        return 2
    # Straight to the file, so that calls can be ended even if only some were set up.
    with record.open("w") as file:
        start = [
            "start",
            "--json",
            f"--count={args.calls}",
            f"--bandwidth={args.bandwidth}",
        ]
        ends = [f"--access={args.access}", f"--core={args.core}"]
        status = subprocess.run(
            command + start + ends, stdout=file, check=False
        ).returncode
    if status == 0:
        calls = record.read_text()
        for side in SIDES:
            options = vars(args)
            link = Link(
                options[f"{side}_mac"], args.generator_mac, options[f"{side}_vlan"]
            )
            packets = frames(link, flows_of(calls, side), args.rounds, args.payload)
            write_capture(args.output / f"{side}.pcap", packets)
        shutil.copy(Path(__file__).with_name("trex_profile.py"), args.output)
        (args.output / "pktgen.pkt").write_text(PKTGEN_SCRIPT)
        print(f"{args.calls} calls are up, and their traffic is in {args.output}.")
    if record.stat().st_size > 0:
        print(f"To end the calls: {' '.join(command)} end - < {record}")
    return status


if __name__ == "__main__":
    try:
        sys.exit(main())
    except OSError as error:
        sys.exit(f"traffic.py: {error}")
