"""HTTPS as a client or a daemon speaks it, and keys for a daemon that runs with no cluster."""
import http.client
import json
import ssl
from pathlib import Path
from typing import Any

from harness.machine import run

NEW_CERTIFICATE = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-noenc"]


def make_keys(directory: Path) -> dict[str, str]:
    """Makes a CA, and a certificate for 127.0.0.1. Returns the lines of a daemon's file that name them."""
    run(*NEW_CERTIFICATE, "-subj", "/CN=a test's CA", "-keyout", "ca.key", "-out", "ca.pem", cwd=directory)
    run(*NEW_CERTIFICATE, "-subj", "/CN=host", "-keyout", "host.key", "-out", "host.pem", "-CA", "ca.pem",
        "-CAkey", "ca.key", "-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE",
        cwd=directory)
    return {"ca_file": "ca.pem", "certificate_file": "host.pem", "key_file": "host.key"}


def trusting(ca_file: Path, certificate: Path | None = None) -> ssl.SSLContext:
    """A client's context. The key of a certificate lies beside it."""
    context = ssl.create_default_context(cafile=ca_file)
    if certificate:
        context.load_cert_chain(certificate, certificate.with_suffix(".key"))
    return context


def https(address: str, context: ssl.SSLContext, token: str, method: str, path: str,
          body: object = None) -> tuple[int, Any]:
    """One request. A body of bytes goes as it is, and an empty token is not sent. The reply is JSON or text."""
    data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
    connection = http.client.HTTPSConnection(address, timeout=60, context=context)
    try:
        connection.request(method, path, data, {"Authorization": f"Bearer {token}"} if token else {})
        response = connection.getresponse()
        text = response.read().decode(errors="replace")
        return response.status, json.loads(text) if response.getheader("Content-Type") == "application/json" else text
    except (ssl.SSLEOFError, ssl.SSLZeroReturnError) as error:
        raise ConnectionResetError from error
    finally:
        connection.close()
