"""How any part of the example turns a request down."""


class Refusal(Exception):
    """The SIP response. `detail` is only for the log."""

    def __init__(self, status: int, reason: str, detail: str = "") -> None:
        super().__init__(f"{status} {reason}: {detail}" if detail else f"{status} {reason}")
        self.status = status
        self.reason = reason
