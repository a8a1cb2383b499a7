"""A python-diameter node that a test drives through standard input and output.

Each line is one message, `request|answer COMMAND APPLICATION AVPS`, with AVPs written
`Name=value, Group{Name=value}`. Names, codes, types and flags are python-diameter's own.
"""

import argparse
import ipaddress
import os
import re
import socket
import sys
import threading
from collections import deque
from collections.abc import Iterator
from typing import Any

from diameter.message import Message, MessageHeader
from diameter.message.avp import Avp, AvpGrouped, AvpOctetString, AvpUtf8String
from diameter.message.avp.dictionary import AVP_DICTIONARY, AVP_VENDOR_DICTIONARY
from diameter.node import Node
from diameter.node.application import Application

TGPP, ETSI = 10415, 13019
FRAMED_IP_ADDRESS = 8
REQUEST, PROXIABLE = 0x80, 0x40
TIMEOUT = 60
TOKEN = re.compile(r"([\w-]+)(?:=([^,}]*)|\{)|\}")

CODES = {
    entry["name"].lower(): (code, vendor)
    for vendor, entries, codes in [
        (0, AVP_DICTIONARY, range(300)),
        (TGPP, AVP_VENDOR_DICTIONARY[TGPP], range(500, 524)),
        (ETSI, AVP_VENDOR_DICTIONARY[ETSI], [300, 301, 311, *range(450, 460)]),
    ]
    for code, entry in entries.items()
    if code in codes
}


def parse(tokens: Iterator[re.Match[str]]) -> list[Any]:
    avps = []
    for token in tokens:
        name, value = token.groups()
        if name is None:
            break
        avp = Avp.new(*CODES[name.lower()])
        if value is None:
            avp.value = parse(tokens)
        elif avp.code == FRAMED_IP_ADDRESS:
            avp.payload = ipaddress.IPv4Address(value.strip()).packed
        elif isinstance(avp, AvpOctetString | AvpUtf8String):
            avp.payload = value.strip().encode()
        else:
            avp.value = int(value)
        avps.append(avp)
    return avps


def show(avp: Any) -> str:
    if isinstance(avp, AvpGrouped):
        return f"{avp.name}{{{', '.join(map(show, avp.value))}}}"
    if avp.code == FRAMED_IP_ADDRESS:
        return f"{avp.name}={ipaddress.IPv4Address(avp.payload)}"
    if isinstance(avp.value, int):
        return f"{avp.name}={avp.value}"
    return f"{avp.name}={avp.payload.decode()}"


def say(line: str) -> None:
    os.write(sys.stdout.fileno(), f"{line}\n".encode())


def report(message: Any) -> None:
    header = message.header
    kind = "request" if header.is_request else "answer"
    avps = ", ".join(map(show, message.as_received.avps))
    say(f"{kind} {header.command_code} {header.application_id} {avps}")


def keep_avps_as_received() -> None:
    """The library's typed messages rebuild their AVPs, with defaults of their own."""
    decode = Message.from_bytes

    def from_bytes(data: bytes) -> Any:
        message = decode(data)
        message.as_received = decode(data, plain_msg=True)
        return message

    Message.from_bytes = staticmethod(from_bytes)


class Driven(Application):
    def __init__(self, application: int) -> None:
        super().__init__(application, is_auth_application=True)
        self.unanswered: deque[Any] = deque()

    def handle_request(self, message: Any) -> None:
        self.unanswered.append(message.header)
        report(message)

    def obey(self, line: str) -> None:
        kind, command, application, text = line.split(" ", 3)
        header = MessageHeader(
            command_code=int(command), application_id=int(application)
        )
        message = Message(header, parse(TOKEN.finditer(text)))
        if kind == "request":
            header.command_flags = REQUEST | PROXIABLE
            self.wait_for_ready(TIMEOUT)
            threading.Thread(target=self.ask, args=[message], daemon=True).start()
        else:
            request = self.unanswered.popleft()
            header.command_flags = PROXIABLE
            header.hop_by_hop_identifier = request.hop_by_hop_identifier
            header.end_to_end_identifier = request.end_to_end_identifier
            self.send_answer(message)

    def ask(self, request: Any) -> None:
        report(self.send_request(request, TIMEOUT))


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("host")
    parser.add_argument("application", type=int)
    parser.add_argument("peer")
    parser.add_argument(
        "port", type=int, help="the peer's, on loopback; 0 listens instead"
    )
    args = parser.parse_args()

    keep_avps_as_received()
    port = args.port or free_port()
    node = Node(args.host, "example.com", ["127.0.0.1"], None if args.port else port)
    # It checks against NASREQ, which requires AVPs that Gq' does not have.
    node.validate_received_request_avps = False
    node.wakeup_interval = 1
    uri = f"aaa://{args.peer}:{port}"
    peer = node.add_peer(
        uri, "example.com", ["127.0.0.1"], is_persistent=bool(args.port)
    )
    application = Driven(args.application)
    node.add_application(application, [peer])
    node.start()
    if args.port:
        application.wait_for_ready(TIMEOUT)
    say(str(port))
    for line in sys.stdin:
        application.obey(line)
    # The library's threads would outlive this one.
    os._exit(0)


if __name__ == "__main__":
    main()
