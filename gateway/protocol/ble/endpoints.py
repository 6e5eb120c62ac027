"""The two ends of one connection. Times are seconds on a monotonic clock.

The gateway reads the shoe's hello, and sends its welcome: a nonce, and an empty message encrypted
with the new keys. The shoe answers every empty message with one of its own. The first such pair
proves that both hold the link key, and the later ones are pings that show that the link is alive.
"""

from collections import deque

from gateway.protocol.ble.crypto import TAG_BYTES, MessageCipher, SessionKeys
from gateway.protocol.ble.fragments import (
    FragmentKind,
    FragmentReceipt,
    FragmentReceiver,
    FragmentSender,
)
from gateway.protocol.ble.service import NONCE_BYTES, Hello, LinkError
from gateway.protocol.messages import MAX_MESSAGE_BYTES

PROOF_S = 20.0
PING_S = 15.0
SILENCE_S = 45.0
MAX_WAITING = 128

_PING = b""


class Endpoint:
    """Give it packets with `receive` and messages with `send`; write out what is `due`.

    LinkError means that the connection must be closed. Nothing is lost with it: stances are sent
    again until `ack`, and commands until `done`.
    """

    _send_cipher: MessageCipher
    _receive_cipher: MessageCipher

    def __init__(self, now: float) -> None:
        self.proven = False
        """Whether the other end has shown that it holds the key."""
        self._sender = FragmentSender()
        self._receiver = FragmentReceiver(NONCE_BYTES + TAG_BYTES)
        self._waiting: deque[bytes] = deque()
        self._sending: bytes | None = None
        self._deadline = now + PROOF_S

    @property
    def wakes_at(self) -> float:
        """When to call `due`, if nothing happens before."""
        return min(self._sender.ask_again_at, self._deadline)

    def send(self, message: bytes) -> None:
        """Queue a message. Drop it before the proof, if the queue is full, or if it is queued."""
        queued = message in self._waiting or (message == self._sending and not self._sender.idle)
        if self.proven and not queued and len(self._waiting) < MAX_WAITING:
            self._waiting.append(message)

    def receive(self, packet: bytes, now: float) -> list[bytes]:
        """Take in a notification or write, and return the messages that it completes."""
        if not packet:
            raise LinkError("A packet is empty.")
        if FragmentKind.of(packet) is FragmentKind.RECEIPT:
            self._sender.take(FragmentReceipt.parse(packet))
            return []
        missing = self._receiver.missing
        messages = [self._decrypt(ciphertext) for ciphertext in self._receiver.take(packet)]
        if self.proven and self._receiver.missing > missing:
            self._deadline = now + SILENCE_S
        return [message for message in messages if message != _PING]

    def due(self, now: float, packet_bytes: int) -> list[bytes]:
        if now >= self._deadline and self.proven:
            raise LinkError(f"The link was silent for {SILENCE_S:g} s.")
        if now >= self._deadline:
            raise LinkError(f"The other end did not prove who it is in {PROOF_S:g} s.")
        if self._sender.idle and (ciphertext := self._next()):
            self._sender.begin(ciphertext, packet_bytes)
        return [*self._receiver.due(), *self._sender.due(now)]

    def _next(self) -> bytes | None:
        if not self._waiting:
            return None
        self._sending = self._waiting.popleft()
        return self._send_cipher.encrypt(self._sending)

    def _decrypt(self, ciphertext: bytes) -> bytes:
        message = self._receive_cipher.decrypt(ciphertext)
        self.proven, self._receiver.limit = True, MAX_MESSAGE_BYTES + TAG_BYTES
        return message

    def _ping(self) -> None:
        if _PING not in self._waiting:
            self._waiting.appendleft(_PING)


class GatewayEndpoint(Endpoint):
    """The gateway's end. `nonce` must be fresh random bytes."""

    def __init__(self, link_key: bytes, hello: Hello, nonce: bytes, now: float) -> None:
        super().__init__(now)
        keys = SessionKeys.derive(link_key, hello, nonce)
        self._send_cipher = MessageCipher(keys.down)
        self._receive_cipher = MessageCipher(keys.up)
        self._welcome: bytes | None = nonce + self._send_cipher.encrypt(_PING)
        self._pings_at = now + PING_S

    @property
    def wakes_at(self) -> float:
        return min(super().wakes_at, self._pings_at)

    def due(self, now: float, packet_bytes: int) -> list[bytes]:
        if now >= self._pings_at:
            self._pings_at = now + PING_S
            self._ping()
        return super().due(now, packet_bytes)

    def _next(self) -> bytes | None:
        welcome, self._welcome = self._welcome, None
        return welcome or super()._next()


class ShoeEndpoint(Endpoint):
    """Sends no message before the gateway's proof. The hello's nonce must be fresh random bytes."""

    def __init__(self, link_key: bytes, hello: Hello, now: float) -> None:
        super().__init__(now)
        self.hello = hello
        self._link_key = link_key

    def _decrypt(self, ciphertext: bytes) -> bytes:
        if not self.proven:
            nonce, ciphertext = ciphertext[:NONCE_BYTES], ciphertext[NONCE_BYTES:]
            keys = SessionKeys.derive(self._link_key, self.hello, nonce)
            self._send_cipher = MessageCipher(keys.up)
            self._receive_cipher = MessageCipher(keys.down)
        if (message := super()._decrypt(ciphertext)) == _PING:
            self._ping()
        return message
