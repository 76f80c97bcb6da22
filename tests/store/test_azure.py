"""pyarrow's Azure client against a stand-in on loopback, which records all that a reader could see of each blob."""

import http.server
import re
import threading
from collections import defaultdict
from urllib.parse import parse_qs, urlsplit

import pytest

from raysearch.store.folder import RemoteFolder

HEADERS = {"ETag": '"1"', "x-ms-request-server-encrypted": "false", "x-ms-server-encrypted": "false"}
HEADERS |= dict.fromkeys(("Last-Modified", "x-ms-creation-time"), "Thu, 01 Jan 2026 00:00:00 GMT")
HEADERS |= {"Content-Type": "text/plain", "x-ms-request-id": "1", "x-ms-version": "2024-08-04"}
HEADERS |= {"x-ms-blob-type": "BlockBlob", "x-ms-copy-id": "1", "x-ms-copy-status": "success"}


class Blobs(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def reply(self, status, length=0, **headers):
        self.send_response(status)
        for name, value in (HEADERS | {"Content-Length": length} | headers).items():
            self.send_header(name, str(value))
        self.end_headers()

    def do_PUT(self):
        url, body = urlsplit(self.path), self.rfile.read(int(self.headers.get("Content-Length", 0)))
        query, server = parse_qs(url.query), self.server
        if query.get("comp") == ["lease"]:
            return self.reply(201 if self.headers["x-ms-lease-action"] == "acquire" else 200, **{"x-ms-lease-id": "1"})
        if query.get("comp") == ["block"]:
            server.blocks[query["blockid"][0]] = body
            return self.reply(201)
        if query.get("comp") == ["blocklist"]:
            body = b"".join(server.blocks[name] for name in re.findall("<Latest>(.*?)<", body.decode()))
        if source := self.headers.get("x-ms-copy-source"):
            body = server.blobs[urlsplit(source).path]
        server.blobs[url.path] = body
        server.seen[url.path].append(body)
        return self.reply(202 if source else 201)

    def do_HEAD(self):
        path = urlsplit(self.path).path
        if "getAccessControl" in self.path:
            return self.reply(400, **{"x-ms-error-code": "HierarchicalNamespaceNotEnabled"})
        if path not in self.server.blobs and path.count("/") > 2:
            return self.reply(404, **{"x-ms-error-code": "BlobNotFound"})
        return self.reply(200, len(self.server.blobs.get(path, b"")))

    def do_GET(self):
        body = b"<EnumerationResults><Blobs/></EnumerationResults>"
        self.reply(200, len(body), **{"x-ms-has-immutability-policy": "false", "x-ms-has-legal-hold": "false"})
        self.wfile.write(body)

    def do_DELETE(self):
        self.server.blobs.pop(urlsplit(self.path).path)
        self.reply(202)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server():
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Blobs) as server:
        server.blobs, server.blocks, server.seen = {}, {}, defaultdict(list)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def test_a_file_is_never_seen_empty_while_it_is_replaced(server):
    folder = RemoteFolder(f"abfs://account@127.0.0.1:{server.server_port}/box/run?enable_tls=false&sig=a", 1.0)
    folder.write("status.json", b"first")
    folder.write("status.json", b"second")
    assert server.seen["/account/box/run/status.json"] == [b"first", b"second"]
    assert not [name for name in server.blobs if name.endswith(".new")]
