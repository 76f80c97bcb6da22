"""URIs, and keeping the credentials that they may hold out of everything that is written."""

import re

_SCHEME = r"[a-zA-Z][a-zA-Z0-9+.\-]+://"


def is_uri(location: str) -> bool:
    """Whether this has a scheme, such as s3://."""
    return re.match(_SCHEME, location) is not None


def shown(location: str) -> str:
    """A path as it is, or a URI without its user, password and query, whatever characters those hold."""
    if not is_uri(location):
        return location
    scheme, _, rest = location.partition("://")
    head, _, query = rest.partition("?")
    if "@" in head or ":" not in head or "=" in query.partition("@")[0]:  # otherwise the "?" is in a password
        rest = head
    return f"{scheme}://{rest.rpartition('@')[2].partition('?')[0]}"


def without_credentials(text: str) -> str:
    """Any text, with each URI in it as it is `shown`."""
    return re.sub(rf"({_SCHEME}\S*?)(?=['\"]?[.,:;)]*(\s|$))", lambda match: shown(match[1]), text)
