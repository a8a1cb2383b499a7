"""Sets calls up on rtpengine, from inside its namespace, and prints their access-side ports."""

import re
import socket
import sys

from .lab import FAR_END, FAR_PORT, PHONE, PHONE_PORT


def negotiate(
    control: socket.socket, command: str, call: int, address: str, port: int
) -> int:
    sdp = (
        f"v=0\r\no=- 1 1 IN IP4 {address}\r\ns=-\r\nc=IN IP4 {address}\r\nt=0 0\r\n"
        f"m=audio {port} RTP/AVP 0\r\n"
    )
    fields = ["command", command, "call-id", str(call), "from-tag", "a", "sdp", sdp]
    fields += ["to-tag", "b"] if command == "answer" else []
    strings = "".join(f"{len(field)}:{field}" for field in fields)
    direction = "9:directionl6:access4:coree" if command == "offer" else ""
    control.send(f"{command}{call} d{strings}{direction}e".encode())
    reply = control.recv(65535).decode()
    found = re.search(r"m=audio (\d+)", reply)
    if found is None:
        raise RuntimeError(f"rtpengine said: {reply}")
    return int(found[1])


def main() -> None:
    with socket.socket(type=socket.SOCK_DGRAM) as control:
        control.settimeout(10)
        control.connect(("127.0.0.1", 2223))
        for call in range(int(sys.argv[1])):
            negotiate(control, "offer", call, PHONE, PHONE_PORT + 2 * call)
            print(negotiate(control, "answer", call, FAR_END, FAR_PORT + 2 * call))


if __name__ == "__main__":
    main()
