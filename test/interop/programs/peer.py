"""A TLS client and server with strict verification. The README in this folder describes the commands."""

import socket
import ssl
import sys
import threading

REQUEST = b"GET / HTTP/1.0\r\n\r\n"


def configure(protocol, cert, key, ca):
    context = ssl.SSLContext(protocol)
    # Both are the default from Python 3.13.
    context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
    context.hostname_checks_common_name = False
    if cert:
        context.load_cert_chain(cert, key)
    if ca:
        context.load_verify_locations(ca)
        context.verify_mode = ssl.CERT_REQUIRED
    return context


def respond(context, raw):
    try:
        with context.wrap_socket(raw, server_side=True) as connection:
            connection.recv(len(REQUEST))
            subject = dict(part[0] for part in (connection.getpeercert() or {}).get("subject", []))
            body = f"Subject: CN={subject['commonName']}\n" if subject else ""
            connection.sendall(f"HTTP/1.0 200 ok\r\n\r\n{body}".encode())
            connection.unwrap()
    except OSError:
        pass  # The client reports the refusal.


def serve(context):
    listener = socket.create_server(("127.0.0.1", 0))

    def accept():
        while True:
            threading.Thread(target=respond, args=(context, listener.accept()[0]), daemon=True).start()

    threading.Thread(target=accept, daemon=True).start()
    return listener.getsockname()[1]


def dial(context, port, name):
    raw = socket.create_connection(("127.0.0.1", int(port)))
    try:
        with context.wrap_socket(raw, server_hostname=name) as connection:
            connection.sendall(REQUEST)
            return "ok " + connection.makefile("rb").read().decode()
    except OSError as error:
        return f"refused {error}"


for line in sys.stdin:
    command, cert, key, ca, *target = line.rstrip("\n").split("\t")
    if command == "serve":
        answer = f"ok {serve(configure(ssl.PROTOCOL_TLS_SERVER, cert, key, ca))}"
    else:
        answer = dial(configure(ssl.PROTOCOL_TLS_CLIENT, cert, key, ca), *target[:2])
    print(*answer.split(), flush=True)
