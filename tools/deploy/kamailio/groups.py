"""One spelling for each group's URI, which is also the id of its call on the gateway."""

import hashlib
import ipaddress
import re
from urllib.parse import quote, unquote_to_bytes

from refusal import Refusal

# The gateway's limit on an id.
MAX_ID_LEN = 255
SIP_URI = re.compile(
    r"sips?:(?P<user>[^@:\s]+)@(?P<host>[a-z0-9._-]+|\[[0-9a-f:.]+\])(:(?P<port>[0-9]{1,5}))?([;?][^@\s]*)?",
    re.IGNORECASE | re.ASCII,
)
OTHER_URI = re.compile(r"(?!sips?:)(?P<scheme>[a-z][a-z0-9+.-]*):(?P<rest>\S+)", re.IGNORECASE | re.ASCII)


def call_id(uri: str, own_port: int) -> str:
    """Treats a SIP URI as a registrar does an address of record (RFC 3261 10.3).

    So escapes, parameters, `sips` and the host's letter case make no difference, and the user part's does.
    Phones add the server's port to what they dial, so `own_port` makes none either.
    """
    if sip := SIP_URI.fullmatch(uri):
        user = quote(unquote_to_bytes(sip["user"]), safe="!*'()&=+$,")
        port = int(sip["port"] or own_port)
        name = f"sip:{user}@{plain_host(sip['host'])}" + ("" if port == own_port else f":{port}")
    elif other := OTHER_URI.fullmatch(uri):
        name = f"{other['scheme'].lower()}:{quote(other['rest'], safe='%+:;=@/')}"
    else:
        raise Refusal(404, "No Group Named", repr(uri))
    if len(name) <= MAX_ID_LEN:
        return name
    # No short name has a "#", so this cannot be another group's.
    digest = "#" + hashlib.sha256(name.encode()).hexdigest()
    return name[: MAX_ID_LEN - len(digest)] + digest


def plain_host(host: str) -> str:
    if not host.startswith("["):
        return host.lower().removesuffix(".")
    try:
        return f"[{ipaddress.IPv6Address(host[1:-1])}]"
    except ValueError as error:
        raise Refusal(404, "No Group Named", str(error)) from error


def session_name(call: str) -> str:
    """The user part of the Contact that members are given, at which they may call again."""
    return "session-" + hashlib.sha256(call.encode()).hexdigest()[:32]


def session_in(call: str) -> str | None:
    """The session's name, if that is what was dialled."""
    found = re.match(r"sip:(session-[0-9a-f]{32})@", call)
    return found[1] if found else None
