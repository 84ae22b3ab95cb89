"""The list of gateways, and requests to their API."""

import functools
import http.client
import json
import re
import ssl
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

Json = dict[str, Any]
NO_ANSWER = 0
# HOST:PORT, or that as a line of a list for Kamailio's dispatcher module.
LINE = re.compile(r"([0-9]+\s+sip:)?(?P<address>([\w.-]+|\[[0-9a-fA-F:.]+\]):[0-9]{1,5})(?(1)(\s.*)?)")


@dataclass
class Reply:
    gateway: str
    status: int
    json: Json

    @property
    def is_success(self) -> bool:
        return 200 <= self.status < 300

    @property
    def took_effect(self) -> bool:
        """After a 507 the change holds too, but a crash would undo it, so it must be repeated."""
        return self.is_success or self.status == 507

    @property
    def changed_nothing(self) -> bool:
        """After any other failure, the request may yet have taken effect."""
        return 400 <= self.status < 500 or self.status == 503

    def __str__(self) -> str:
        return f"{self.gateway}: {self.status or 'no answer'} {self.json.get('detail', '')!r}"


@dataclass
class Gateways:
    list_file: Path
    # None for plain HTTP.
    tls: ssl.SSLContext | None
    token: str
    timeout_s: float
    warn: Callable[[str], None]

    def listed(self) -> list[str]:
        """As the file is now, so that a change needs no reload."""
        try:
            return read_list(self.list_file.read_text(encoding="utf-8-sig", errors="replace"), self.warn)
        except OSError as error:
            self.warn(f"no gateway can take a new group: {error}")
            return []

    def request(self, gateway: str, method: str, path: str, body: Json | None = None) -> Reply:
        connection: http.client.HTTPConnection
        if self.tls:
            connection = http.client.HTTPSConnection(gateway, timeout=self.timeout_s, context=self.tls)
        else:
            connection = http.client.HTTPConnection(gateway, timeout=self.timeout_s)
        headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        try:
            connection.request(method, path, None if body is None else json.dumps(body).encode(), headers)
            response = connection.getresponse()
            document = json.loads(response.read() or "{}")
            if not isinstance(document, dict):
                return Reply(gateway, NO_ANSWER, {"detail": "that is not floorgate's API"})
            return Reply(gateway, response.status, document)
        except (OSError, ValueError, http.client.HTTPException) as error:
            return Reply(gateway, NO_ANSWER, {"detail": str(error)})
        finally:
            connection.close()


# The cache keeps a bad line from being logged again and again.
@functools.lru_cache(maxsize=1)
def read_list(text: str, warn: Callable[[str], None]) -> list[str]:
    addresses = []
    for number, line in enumerate(text.splitlines(), 1):
        entry = line.partition("#")[0].strip()
        if found := LINE.fullmatch(entry):
            addresses.append(found["address"].lower())
        elif entry:
            warn(f"skipping line {number} of the list of gateways: {entry!r} is not HOST:PORT")
    return list(dict.fromkeys(addresses))


def call_path(call: str) -> str:
    return "/v1/calls/" + quote(call, safe="")


def participant_path(call: str, participant: str) -> str:
    return f"{call_path(call)}/participants/{quote(participant, safe='')}"
