"""Telling an error of a disk or object store that will recur from one that may pass, and saying how to mend it.

pyarrow gives some errors an errno (those of disks and HDFS, and a few of GCS), and has the others only as text.
"""

import errno
import re

from pyarrow import ArrowException, ArrowInvalid, ArrowNotImplementedError

STORE_ERRORS = (OSError, ArrowException)

_DENIED = "Access is denied. Check your credentials, and their rights to this location"
_CREDENTIALS = "The credentials are missing, wrong or expired. Renew them"
_ABSENT = "The bucket or folder does not exist. Correct its name, or create it"
_REGION = "The bucket is in another region. Give that one as ?region= in the URI"
_CLOCK = "This machine's clock is too far from the store's. Set it"
_FULL = "The disk is full. Free some space"
_READ_ONLY = "The location is read-only. Choose one that can be written"
_ARCHIVED = "The object is archived. Restore it"
_BAD_PATH = "The path cannot be used. Correct it"
_BAD_REQUEST = "The store refuses the request. Check the URI and its region, and that your credentials have not expired"
_CERTIFICATE = "The store's certificate is not trusted. Check the endpoint, or name its authority in SSL_CERT_FILE"
_NO_HADOOP = "Hadoop's client is missing. Install it, and set HADOOP_HOME, JAVA_HOME and CLASSPATH"

_BY_ERRNO = {
    errno.EACCES: _DENIED,
    errno.EPERM: _DENIED,
    errno.ENOENT: _ABSENT,
    errno.EROFS: _READ_ONLY,
    **dict.fromkeys((errno.ENOSPC, errno.EDQUOT, errno.EFBIG), _FULL),
    **dict.fromkeys((errno.ENOTDIR, errno.EISDIR, errno.EEXIST, errno.ENAMETOOLONG, errno.ELOOP), _BAD_PATH),
}
_NAMES = {
    _DENIED: ("ACCESS_DENIED", "OPT_IN_REQUIRED", "PERMISSION_DENIED"),
    _CREDENTIALS: (
        "INCOMPLETE_SIGNATURE",
        "INVALID_ACCESS_KEY_ID",
        "INVALID_CLIENT_TOKEN_ID",
        "INVALID_SIGNATURE",
        "MISSING_AUTHENTICATION_TOKEN",
        "SIGNATURE_DOES_NOT_MATCH",
        "UNRECOGNIZED_CLIENT",
        "UNAUTHENTICATED",
        "AuthenticationFailed",
        "ExpiredToken",
        "InvalidToken",
    ),
    _ABSENT: ("NO_SUCH_BUCKET", "RESOURCE_NOT_FOUND", "NOT_FOUND"),
    _REGION: ("AuthorizationHeaderMalformed", "IllegalLocationConstraintException"),
    _CLOCK: ("REQUEST_EXPIRED", "REQUEST_TIME_TOO_SKEWED"),
    _READ_ONLY: ("BlobImmutableDueToLegalHold", "BlobImmutableDueToPolicy", "ContainerDisabled"),
    _ARCHIVED: ("INVALID_OBJECT_STATE", "BlobArchived"),
    _BAD_REQUEST: (
        "INVALID_ACTION",
        "INVALID_ARGUMENT",
        "INVALID_PARAMETER_COMBINATION",
        "INVALID_PARAMETER_VALUE",
        "INVALID_QUERY_PARAMETER",
        "MALFORMED_QUERY_STRING",
        "MISSING_ACTION",
        "MISSING_PARAMETER",
        "UNIMPLEMENTED",
        "VALIDATION",
    ),
}
_BY_NAME = {name: advice for advice, names in _NAMES.items() for name in names}
# Statuses that are not here may pass. 409, 412 and 416 come of an object that is replaced while it is in use.
_BY_STATUS = {301: _REGION, 401: _CREDENTIALS, 403: _DENIED, 404: _ABSENT, 507: _FULL} | dict.fromkeys(
    (400, 405, 411, 413, 414, 501), _BAD_REQUEST
)
_BY_PATTERN = {
    "Looks like the configured region is": _REGION,
    "SSL peer certificate": _CERTIFICATE,
    "SSL CA cert": _CERTIFICATE,
    "Not a regular file": _BAD_PATH,
    "Unable to load lib": _NO_HADOOP,
    r"AWS Error \[code 1\d\d\]": _BAD_REQUEST,  # faults of a request, such as InvalidRequest, that pyarrow cannot name
}
_NO_GOOGLE_TOKEN = "Could not create a OAuth2 access token"

# The store's own name for the error, and its HTTP status, as pyarrow words them for S3, GCS and Azure.
_FORMS = (
    r"AWS Error UNKNOWN \(HTTP status (?P<status>\d+)\)(?:.*ExceptionName: (?P<name>\w+))?",
    r"AWS Error (?P<name>\w+)",
    r"google::cloud::Status\((?P<name>\w+)",
    r"Azure Error: \[(?P<name>\w*)\] (?P<status>\d*)",
)


def refusal(error: BaseException, has_answered: bool = False) -> str | None:
    """The cause and the fix, if trying again cannot help. `has_answered` says that the store has worked before."""
    text = str(error)
    for pattern, advice in _BY_PATTERN.items():
        if re.search(pattern, text):
            return advice
    # Without credentials, GCS asks a server that only Google's machines have, and that looks like a broken network.
    if _NO_GOOGLE_TOKEN in text and not has_answered:
        return _CREDENTIALS
    for form in _FORMS:
        if match := re.search(form, text):
            return _BY_NAME.get(match["name"]) or _BY_STATUS.get(int(match.groupdict().get("status") or 0))
    if isinstance(error, ArrowInvalid | ArrowNotImplementedError):
        return _BAD_PATH
    return _BY_ERRNO.get(getattr(error, "errno", None) or 0)


def reason(error: BaseException) -> str:
    """The error's own words on one line, without the client's notes on its retries."""
    text = getattr(error, "strerror", None) or str(error)
    return " ".join(re.split(r" error_info=|\nRequest ID", text)[0].split()).rstrip(".")
