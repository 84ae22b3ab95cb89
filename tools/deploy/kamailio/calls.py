"""Keeps each group in one call on one gateway.

Members that were answered with 200 share one floor. One that no longer does is sent BYE.
"""

import hashlib
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from gateways import NO_ANSWER, Gateways, Json, Reply, call_path, participant_path
from refusal import Refusal
from state import Member, State


@dataclass
class Calls:
    state: State
    gateways: Gateways
    # How long a gateway must have been silent before its groups may move.
    give_up_s: float
    send_bye: Callable[[Member], None]
    warn: Callable[[str], None]
    # For each gateway whose calls have been checked, the earliest and latest that it can have started.
    starts: dict[str, tuple[float, float]] = field(default_factory=dict)

    def join(self, member: Member, fields: Json) -> str:
        """Joins or updates a member, and returns the gateway's SDP answer. Call it with the call's lock."""
        gateway = self.state.gateway_of(member.call)
        if gateway and (self.state.silent_for(gateway) or 0) < self.give_up_s:
            reply = self._put(gateway, member, fields, creates_call=False)
            # Only this shows that the call is gone. A 503 or a refused connection does not.
            if reply.status != 404:
                return self._admit(member, reply)
            self._hang_up(self._others(member), f"{gateway} has lost their call")
        return self._admit(member, self._place(member, fields))

    def leave(self, member: Member) -> None:
        """Call it with the call's lock."""
        gateway = self.state.gateway_of(member.call)
        self.state.dismiss([member])
        if gateway and self.state.silent_for(gateway) is None:
            self._delete_leftovers(gateway, member.call)

    def watch_gateways(self) -> None:
        """Notes which gateways are silent, and catches up with those that are back."""
        for gateway in dict.fromkeys(self.gateways.listed() + self.state.gateways_in_use()):
            asked = time.monotonic()
            reply = self.gateways.request(gateway, "GET", "/v1/stats")
            is_silent = reply.status == NO_ANSWER or reply.json.get("status") == "standby"
            if self.state.set_silent(gateway, is_silent):
                self.warn(f"a gateway has fallen silent: {reply}" if is_silent else f"{gateway} answers again")
            if is_silent or "uptime_s" not in reply.json:
                continue
            earliest, latest = asked - reply.json["uptime_s"], time.monotonic() - reply.json["uptime_s"]
            known = self.starts.get(gateway)
            is_same_process = known and earliest <= known[1] and known[0] <= latest
            if not is_same_process and self._check_members(gateway):
                self.starts[gateway] = (earliest - 0.1, latest + 0.1)
            for call in self.state.calls_on(gateway, with_members=False):
                with self.state.lock(call):
                    self._delete_leftovers(gateway, call)

    def _place(self, member: Member, fields: Json) -> Reply:
        """Joins the call on a gateway that has it already, or else starts it on the first that will."""
        call, without_it = member.call, []
        # Each group has an order of its own, in which the rest stay put when the list changes.
        order = sorted(self.gateways.listed(), key=lambda it: hashlib.sha256(f"{it} {call}".encode()).digest())
        for gateway in [it for it in order if self.state.silent_for(it) is None] or order:
            if not self._delete_leftovers(gateway, call):
                continue
            reply = self.gateways.request(gateway, "GET", call_path(call))
            if reply.is_success:
                return self._put(gateway, member, fields, creates_call=False)
            if reply.status == 404:
                without_it.append(gateway)
            else:
                self.warn(f"passing over {reply}")
        for gateway in without_it:
            reply = self._put(gateway, member, fields, creates_call=True)
            if reply.is_success or 400 <= reply.status < 500:
                return reply
            self.warn(f"passing over {reply}")
        raise Refusal(503, "No Gateway Available")

    def _put(self, gateway: str, member: Member, fields: Json, *, creates_call: bool) -> Reply:
        self.state.note_attempt(gateway, member)
        if creates_call:
            call = {"type": "chat", "group": member.call, "participants": {member.participant: fields}}
            reply = self.gateways.request(gateway, "PUT", call_path(member.call), call)
            if reply.is_success:
                reply.json = reply.json["participants"][member.participant]
        else:
            reply = self.gateways.request(gateway, "PUT", participant_path(member.call, member.participant), fields)
        if reply.changed_nothing:
            self.state.forget(gateway, [member])
        return reply

    def _admit(self, member: Member, reply: Reply) -> str:
        if reply.status in (400, 413, 422):
            raise Refusal(488, "Not Acceptable Here", str(reply))
        if not reply.is_success:
            raise Refusal(503, "Service Unavailable", str(reply))
        if self.state.gateway_of(member.call) != reply.gateway:
            self._hang_up(self._others(member), f"their group has moved to {reply.gateway}")
        self.state.admit(reply.gateway, member)
        return str(reply.json["answer"])

    def _others(self, member: Member) -> list[Member]:
        return [other for other in self.state.members(member.call) if other.dialog != member.dialog]

    def _hang_up(self, members: list[Member], why: str) -> None:
        if members:
            self.warn(f"sending BYE to {len(members)} in {members[0].call}: {why}")
        # In this order, a crash can only repeat a BYE.
        for member in members:
            self.send_bye(member)
        self.state.dismiss(members)

    def _check_members(self, gateway: str) -> bool:
        """Hangs up on those whom a gateway did not restore. Returns false if it must be tried again."""
        for call in self.state.calls_on(gateway, with_members=True):
            with self.state.lock(call):
                reply = self.gateways.request(gateway, "GET", call_path(call))
                if reply.status not in (200, 404):
                    return False
                if self.state.gateway_of(call) == gateway:
                    kept = reply.json.get("participants", {})
                    lost = [member for member in self.state.members(call) if member.participant not in kept]
                    self._hang_up(lost, f"{gateway} no longer has them")
        return True

    def _delete_leftovers(self, gateway: str, call: str) -> bool:
        """Returns whether none is left. What is not stored now is tried again when the gateways are next watched."""
        leftovers, replies = self.state.leftovers(gateway, call), []
        if not leftovers:
            return True

        def delete(path: str) -> bool:
            replies.append(self.gateways.request(gateway, "DELETE", path))
            return replies[-1].took_effect

        if not all(delete(participant_path(call, leftover.participant)) for leftover in leftovers):
            return False
        # A draining gateway stops once its last call has ended. But others may have joined this one by the API.
        if self.state.gateway_of(call) != gateway:
            reply = self.gateways.request(gateway, "GET", call_path(call))
            is_empty = reply.json.get("participant_count") == 0
            if reply.status not in (200, 404) or is_empty and not delete(call_path(call)):
                return False
        if all(reply.is_success for reply in replies):
            self.state.forget(gateway, leftovers)
        return True
