"""Times packets through the gateway, from inside the hosts' namespace. Prints each delay in ns.

A delay runs from just before the send call to the kernel's stamp on arrival.
"""

import os
import socket
import struct
import sys
import time

from .lab import ACCESS_GATE, FAR_END, FAR_PORT, LOAD_CORE, PHONE, PHONE_PORT

SO_TIMESTAMPNS = 35
GAP_SECONDS = 0.0005


def main() -> None:
    gate, count = int(sys.argv[1]), int(sys.argv[2])
    os.sched_setaffinity(0, {LOAD_CORE})
    # Else the load generator could come between reading the clock and sending.
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    with (
        socket.socket(type=socket.SOCK_DGRAM) as phone,
        socket.socket(type=socket.SOCK_DGRAM) as far_end,
    ):
        phone.bind((PHONE, PHONE_PORT))
        phone.connect((ACCESS_GATE, gate))
        far_end.bind((FAR_END, FAR_PORT))
        far_end.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        far_end.settimeout(5)
        for number in range(count):
            packet = (
                struct.pack("!BBHII", 0x80, 0, number, number * 160, 1) + b"\xff" * 160
            )
            sent = time.time_ns()
            phone.send(packet)
            _, [(_, _, stamp)], _, _ = far_end.recvmsg(2048, 64)
            seconds, nanos = struct.unpack("qq", stamp)
            print(seconds * 1_000_000_000 + nanos - sent)
            time.sleep(GAP_SECONDS)


if __name__ == "__main__":
    main()
