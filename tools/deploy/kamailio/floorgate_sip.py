"""What kamailio.cfg calls: it turns INVITE and BYE into joining and leaving. Only this file knows Kamailio."""

import base64
import functools
import hashlib
import re
import sqlite3
import ssl
from dataclasses import replace
from pathlib import Path

import KSR  # type: ignore[import-not-found]  # Kamailio provides it.

from body import read_body
from calls import Calls
from gateways import Gateways, Json
from groups import call_id, session_in, session_name
from refusal import Refusal
from state import Member, State


def setting(name: str) -> str:
    return str(KSR.kx.get_def(name)).strip('"')


def value(variable: str) -> str:
    """Of the request at hand. It is empty if the request has none."""
    return str(KSR.pv.gete(variable))


def octets(variable: str) -> bytes:
    """Likewise, for what may not be UTF-8."""
    return base64.b64decode(value(f"$({variable}{{s.encode.base64}})"))


def text(variable: str) -> str:
    return octets(variable).decode(errors="replace")


def warn(message: str) -> None:
    KSR.warn(f"floorgate: {message}\n")


class Server:
    def __init__(self) -> None:
        scheme = setting("FLOORGATE_SCHEME").lower()
        if scheme not in ("http", "https"):
            raise ValueError(f"FLOORGATE_SCHEME is {scheme!r}, and not http or https")
        tls = ssl.create_default_context(cafile=setting("FLOORGATE_CA_FILE") or None) if scheme == "https" else None
        list_file, timeout_s = Path(setting("FLOORGATE_LIST")), float(setting("FLOORGATE_TIMEOUT_S"))
        self.gateways = Gateways(list_file, tls, setting("FLOORGATE_TOKEN"), timeout_s, warn)
        self.give_up_s = float(setting("FLOORGATE_GIVE_UP_S"))
        if not self.gateways.listed():
            raise ValueError(f"{list_file} names no gateway")
        try:
            State(setting("FLOORGATE_STATE")).prepare()
        except sqlite3.Error as error:
            raise ValueError(f"FLOORGATE_STATE is {setting('FLOORGATE_STATE')}: {error}") from error

    @functools.cached_property
    def calls(self) -> Calls:
        """Made at first use, since a connection to SQLite must not cross a fork."""
        return Calls(State(setting("FLOORGATE_STATE")), self.gateways, self.give_up_s, send_bye, warn)

    def child_init(self, _rank: int) -> int:
        return 0

    def watch_gateways(self, _message: object) -> int:
        self.calls.watch_gateways()
        return 1

    def answer(self, _message: object) -> int:
        try:
            if value("$rm") == "BYE":
                self.bye()
            else:
                self.invite()
            KSR.tm.t_reply(200, "OK")
        except Refusal as refusal:
            warn(f"{value('$rm')} from {text('fu')!r}: {refusal}")
            if refusal.status == 503:
                KSR.hdr.append_to_reply("Retry-After: 5\r\n")
            KSR.tm.t_reply(refusal.status, refusal.reason)
        return 1

    def bye(self) -> None:
        with self.calls.state.lock(self.member().call):
            self.calls.leave(self.member())

    def invite(self) -> None:
        known = self.member() if value("$tt") else None
        body = read_body(text("cT"), octets("rb"))
        named = {self.call_at(uri) for uri in body.groups} | ({known.call} if known else set())
        if len(named) > 1:
            raise Refusal(400, "More Than One Group Named", ", ".join(named))
        call = named.pop() if named else self.call_at(text("ru"))

        with self.calls.state.lock(call):
            # While it waited for the lock, a member may have been sent BYE.
            member = replace(self.member(), contact=contact(), source=source()) if known else new_member(call)
            answer = self.join(member, body.offer)
        KSR.hdr.append_to_reply(f"Contact: <sip:{session_name(call)}@{address('$Ri', '$Rp')}>;isfocus\r\n")
        KSR.textops.set_reply_body(answer, "application/sdp")

    def join(self, member: Member, offer: str) -> str:
        fields = participant_fields(offer)
        if not fields["continuous_stream"] or KSR.kx.ifdef("WITHOUT_DESK_PHONES"):
            return self.calls.join(member, fields | {"transcode": False, "floor_by": "mcptt"})
        try:
            return self.calls.join(member, fields | {"transcode": True, "floor_by": "dtmf"})
        except Refusal as refusal:
            if refusal.status != 488:
                raise
            # The gateway may lack the AMR-WB libraries, and the phone may still have the call's own codec.
            warn(f"{text('fu')!r} cannot be a desk phone: {refusal}")
            return self.calls.join(member, fields)

    def member(self) -> Member:
        member = self.calls.state.member(dialog(value("$tt")))
        if not member:
            raise Refusal(481, "Call/Transaction Does Not Exist")
        return member

    def call_at(self, uri: str) -> str:
        call = call_id(uri, int(value("$Rp")))
        if not (session := session_in(call)):
            return call
        if not (running := self.calls.state.call_of(session)):
            raise Refusal(404, "No Such Session")
        return running


def dialog(to_tag: str) -> str:
    return hashlib.sha256(b"\n".join([octets("ci"), octets("ft"), to_tag.encode()])).hexdigest()[:20]


def new_member(call: str) -> Member:
    # The tag that tm will put in the response.
    tag = value("$ltt(t)")
    headers = f"From: {text('hdr(To)')};tag={tag}\r\nTo: {text('hdr(From)')}\r\nCall-ID: {text('ci')}\r\n"
    if routes := value("$(hdr(Record-Route)[*])"):
        headers += f"Route: {routes}\r\n"
    return Member(dialog(tag), call, f"{text('fU')[:40]}-{dialog(tag)}", contact(), source(), headers)


def contact() -> str:
    found = re.search(r"sips?:[^>\s]+(?=>)|sips?:[^;,\s]+", text("ct"), re.IGNORECASE)
    return found[0] if found else source()


def source() -> str:
    return "sip:" + address("$si", "$sp")


def address(ip_variable: str, port_variable: str) -> str:
    ip, port = value(ip_variable), value(port_variable)
    return f"[{ip}]:{port}" if ":" in ip else f"{ip}:{port}"


def participant_fields(offer: str) -> Json:
    has_floor_control = re.search(r"^m=application [0-9]+ udp MCPTT", offer, re.IGNORECASE | re.MULTILINE)
    # A phone that wants to agree on keys gets its clear line, if it has one.
    is_srtp = re.search(r"m=audio [0-9]+ \S*SAVP", offer) and not re.search(r"a=(crypto|fingerprint):", offer)
    # A plain SIP phone expects one stream, and loses voice whenever the talker changes. SRTP cannot be made one.
    fields: Json = {"user": text("fu"), "offer": offer, "continuous_stream": not (has_floor_control or is_srtp)}
    if KSR.kx.ifdef("WITH_NAT"):
        fields["latch_from"] = value("$si")
    return fields


def send_bye(member: Member) -> None:
    """It goes back the way that the INVITE came, which also leads through a NAT."""
    if KSR.tm.t_uac_send("BYE", member.contact, member.source, "", member.headers, "") < 0:
        warn(f"cannot send BYE to {member.contact!r}")


def mod_init() -> Server:
    try:
        return Server()
    except (OSError, ValueError) as error:
        # Kamailio would say only that this function has failed.
        KSR.err(f"floorgate: cannot start: {error}\n")
        raise
