"""A TRex stateless profile for the captures beside it, which traffic.py has written.

Even ports play the access side and odd ports the core side, with a stream for each packet.
"""

import struct
from collections.abc import Iterator
from pathlib import Path

from trex_stl_lib.api import STLPktBuilder, STLStream, STLTXCont  # type: ignore[import-not-found]

FOLDER = Path(__file__).resolve().parent
FILE_HEADER = 24
PACKET_HEADER = 16
# Of each stream at a multiplier of 1, as a G.711 call has.
PACKETS_EACH_SECOND = 50


def packets(path: Path) -> Iterator[bytes]:
    data = path.read_bytes()
    offset = FILE_HEADER
    while offset < len(data):
        (size,) = struct.unpack_from("<I", data, offset + 8)
        offset += PACKET_HEADER + size
        yield data[offset - size : offset]


class Calls:
    def get_streams(self, direction: int = 0, **_: object) -> list[STLStream]:
        frames = list(packets(FOLDER / ("core.pcap" if direction else "access.pcap")))
        gap_in_micros = 1e6 / PACKETS_EACH_SECOND / len(frames)
        return [
            STLStream(
                packet=STLPktBuilder(pkt_buffer=frame),
                mode=STLTXCont(pps=PACKETS_EACH_SECOND),
                isg=number * gap_in_micros,
                mac_dst_override_mode=1,  # the packet's own
            )
            for number, frame in enumerate(frames)
        ]


def register() -> Calls:
    return Calls()
