"""What an INVITE's body holds: the SDP offer, and the group that a TS 24.379 client names.

Such clients all dial one service URI. So a body that may name a group, but cannot be read, is refused:
falling back on the Request-URI would put every such caller into one call.
"""

import email
from dataclasses import dataclass
from xml.etree import ElementTree

from refusal import Refusal

MCPTT_INFO = "application/vnd.3gpp.mcptt-info+xml"
# Each may say whom the call is for, in a way that this example does not read.
UNSUPPORTED = {
    "application/pkcs7-mime",
    "application/resource-lists+xml",
    "application/vnd.3gpp.mcdata-info+xml",
    "application/vnd.3gpp.mcvideo-info+xml",
    "multipart/encrypted",
}


@dataclass
class Body:
    offer: str
    # Every URI that is given as the group.
    groups: list[str]


def read_body(content_type: str, content: bytes) -> Body:
    message = email.message_from_bytes(f"Content-Type: {content_type}\r\n\r\n".encode() + content)
    offers, groups, has_info = [], [], False
    for part in message.walk():
        kind, payload = part.get_content_type(), part.get_payload(decode=True)
        if kind in UNSUPPORTED:
            raise Refusal(415, "Unsupported Media Type", kind)
        if kind == "application/sdp" and isinstance(payload, bytes):
            offers.append(payload.decode(errors="replace"))
        elif kind == MCPTT_INFO and isinstance(payload, bytes):
            groups += groups_in(payload)
            has_info = True
    if not has_info and b"mcptt-request-uri" in content:
        raise Refusal(400, "Unreadable mcptt-info", f"a group is named outside a part of type {MCPTT_INFO}")
    if not offers:
        raise Refusal(488, "SDP Offer Required")
    return Body(offers[0], groups)


class WithoutDoctype(ElementTree.TreeBuilder):
    def doctype(self, _name: str, _public_id: str, _system: str) -> None:
        raise ValueError("it has a DOCTYPE, whose entities could grow without bound")


def groups_in(document: bytes) -> list[str]:
    try:
        root = ElementTree.fromstring(document.lstrip(), ElementTree.XMLParser(target=WithoutDoctype()))
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise Refusal(400, "Unreadable mcptt-info", str(error)) from error

    # A private call names a user, and two callers of one user must not meet.
    for kind in map(text_of, named(root, "session-type")):
        if kind not in ("chat", "prearranged"):
            raise Refusal(403, "Only Group Calls Are Served", f"session-type is {kind!r}")

    elements = named(root, "mcptt-request-uri")
    # Where no group shows, anything encrypted may be hiding it.
    for element in elements or [root]:
        if element.get("type", "").lower() == "encrypted" or named(element, "encrypteddata"):
            raise Refusal(403, "Cannot Decrypt mcptt-info")
    # The schema puts the URI in a child, and some clients leave that out.
    return [text_of(uri) for element in elements for uri in named(element, "mcptturi") or [element]]


def named(parent: ElementTree.Element, name: str) -> list[ElementTree.Element]:
    """In any namespace and letter case, since to overlook the group does more harm than to be lenient."""
    return [element for element in parent.iter() if element.tag.rpartition("}")[2].lower() == name]


def text_of(element: ElementTree.Element) -> str:
    return "".join(element.itertext()).strip()
