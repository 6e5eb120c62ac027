"""A real SMTP server on loopback."""

import email
import email.policy
import queue
from contextlib import contextmanager

from aiosmtpd.controller import Controller

from rigs.ports import reserve_port


class MailServer:
    """`url` is its Apprise URL. While `refusal` is set, it answers each recipient with that."""

    def __init__(self):
        self.port = reserve_port(self)
        self.url = f"mailto://127.0.0.1:{self.port}?from=solebase@clinic.example"
        self.refusal = None
        self._inbox = queue.Queue()

    @contextmanager
    def running(self):
        controller = Controller(self, "127.0.0.1", self.port, ready_timeout=60)
        controller.start()
        try:
            yield self
        finally:
            controller.stop()

    async def handle_RCPT(self, server, session, envelope, address, options):  # noqa: N802
        envelope.rcpt_tos.append(address)
        return self.refusal or "250 OK"

    async def handle_DATA(self, server, session, envelope):  # noqa: N802
        message = email.message_from_bytes(envelope.content, policy=email.policy.default)
        text = message.get_body(("plain",)).get_content()
        self._inbox.put((envelope.rcpt_tos, message["Subject"], text))
        return "250 OK"

    def next(self):
        """Return the next message's recipients, subject and text."""
        return self._inbox.get(timeout=60)

    def is_empty(self):
        return self._inbox.empty()
