"""Each store's own client against a server on loopback: what will recur ends at once, and the rest is tried again."""

import errno
import http.server
import json
import os
import re
import threading

import pytest

import raysearch
from raysearch import StoreError
from raysearch.store.folder import RemoteFolder, open_folder
from raysearch.support import locations
from raysearch.support.refusals import refusal

URIS = {
    "s3": "s3://key:hidden@bucket/run?region=us-east-1&scheme=http&endpoint_override={}",
    "gcs": "gs://anonymous@bucket/run?scheme=http&endpoint_override={}",
    "azure": "abfs://account@{}/bucket/run?enable_tls=false&sig=hidden",
}
ACTIONS = {
    "read": lambda folder: folder.read("a"),
    "write": lambda folder: folder.write("a", b"1"),
    "list": lambda folder: folder.names(),
}


class Answers(http.server.BaseHTTPRequestHandler):
    """Gives the server's `errors` in turn, and the last from then on."""

    def answer(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        errors = self.server.errors
        status, code = errors.pop(0) if len(errors) > 1 else errors[0]
        body = f"<Error><Code>{code}</Code><Message>No</Message></Error>"
        if "/storage/v1/" in self.path:
            body = json.dumps({"error": {"code": status, "message": code}})
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("x-ms-error-code", code)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body.encode())

    do_GET = do_HEAD = do_POST = do_PUT = answer

    def log_message(self, *arguments):
        pass


@pytest.fixture(scope="module")
def server():
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Answers) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def folder_on(server, store, *errors, patience=2.0):
    server.errors = list(errors)
    return RemoteFolder(URIS[store].format(f"127.0.0.1:{server.server_port}"), patience)


@pytest.mark.parametrize(
    ("store", "status", "code", "actions", "advice"),
    [
        *((store, 403, "AccessDenied", ACTIONS, "Access is denied") for store in URIS),
        *((store, 401, "Unauthorized", ACTIONS, "credentials") for store in URIS),
        *((store, 400, "InvalidRequest", ACTIONS, "Check the URI") for store in URIS),
        *((store, 404, "NoSuchBucket", ["write"], "does not exist") for store in URIS),
        ("s3", 301, "PermanentRedirect", ACTIONS, "another region"),
        ("s3", 400, "ExpiredToken", ACTIONS, "expired"),
        ("s3", 403, "InvalidAccessKeyId", ["write"], "missing, wrong or expired"),
        ("s3", 403, "AccountProblem", ACTIONS, "Access is denied"),
        ("azure", 403, "AuthenticationFailed", ACTIONS, "missing, wrong or expired"),
        ("azure", 409, "BlobArchived", ["read"], "Restore it"),
    ],
)
def test_a_refusal_ends_at_once_with_its_fix(server, caplog, store, status, code, actions, advice):
    for action in actions:
        with pytest.raises(StoreError, match=advice) as raised:
            ACTIONS[action](folder_on(server, store, (status, code)))
        assert "trying again" not in caplog.text and "hidden" not in str(raised.value)


@pytest.mark.long
@pytest.mark.parametrize(
    ("store", "status", "code"),
    [("s3", 429, "TooManyRequests"), ("s3", 409, "OperationAborted"), ("gcs", 503, "Busy"), ("azure", 429, "Busy")],
)
def test_an_error_that_may_pass_is_tried_again(server, caplog, monkeypatch, store, status, code):
    monkeypatch.setattr(locations, "_GCS_RETRY_SECONDS", 0.1)
    folder = folder_on(server, store, (status, code), (403, "AccessDenied"), patience=60)
    with pytest.raises(StoreError, match="Access is denied"):
        folder.names()
    assert "trying again" in caplog.text and code in caplog.text and "hidden" not in caplog.text


NO_TOKEN = "google::cloud::Status(UNAVAILABLE: Could not create a OAuth2 access token to authenticate the request."


@pytest.mark.parametrize(
    "error",
    [
        # The clients try these again by themselves for some seconds, which would slow the test.
        OSError("When reading key 'ACCESS_DENIED': AWS Error SLOW_DOWN during HeadObject operation"),
        OSError("AWS Error REQUEST_TIMEOUT during UploadPart operation"),
        OSError("AWS Error NETWORK_CONNECTION during HeadObject operation: curlCode: 28, Timeout was reached"),
        OSError("AWS Error UNKNOWN (HTTP status 503) during HeadObject operation: No response body."),
        OSError("GetProperties failed. Azure Error: [ServerBusy] 503 Service Unavailable"),
        OSError("GetProperties failed. Azure Error: [] Fail to get a new connection"),
        OSError("google::cloud::Status(DEADLINE_EXCEEDED: Retry policy exhausted"),
        OSError(NO_TOKEN),
        OSError(255, "HDFS Write failed"),
        OSError(errno.ETIMEDOUT, "HDFS list directory failed"),
    ],
)
def test_time_outs_and_server_faults_may_pass(error):
    assert refusal(error, has_answered=True) is None


def test_a_token_that_was_never_had_means_missing_credentials():
    assert "credentials are missing" in refusal(OSError(NO_TOKEN))


@pytest.mark.parametrize(
    ("number", "advice"), [(errno.EACCES, "Access is denied"), (errno.EDQUOT, "is full"), (errno.EROFS, "read-only")]
)
def test_an_errno_of_a_disk_or_of_hdfs_has_its_own_fix(tmp_path, monkeypatch, number, advice):
    def fail(_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(StoreError, match=advice):
        open_folder(tmp_path).write("a", b"1")


@pytest.mark.parametrize(
    "uri",
    [
        "abfs://account@127.0.0.1:9/box/run?enable_tls=false&sig=hid den",
        "abfs://account@127.0.0.1:9/box/run?enable_tls=false&who=a@b&sig=hid den",
        *(f"other://key:hid{mark}den@bucket/run?sig=hidden" for mark in "/?'\"@# "),
    ],
)
def test_no_message_has_a_secret_whatever_characters_it_holds(uri):
    calls = [
        lambda: raysearch.load(uri),
        lambda: raysearch.check({"data": {"path": uri}, "model": {"name": "bracket"}}),
    ]
    if " " not in uri:  # in any other text, a space ends a URI
        calls.append(lambda: raysearch.check({"data": {"pth": 1, "columns": uri}, "model": {"name": "bracket"}}))
        calls.append(lambda: raysearch.check(uri))
    for call in calls:
        with pytest.raises(raysearch.RaysearchError) as raised:
            call()
        assert not re.search(r"\b(hid|den)", str(raised.value))
