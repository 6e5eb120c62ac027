"""The page's own copy of the link, checked against the published vectors and msgspec."""

import json
import random

import msgspec

from tests.conftest import ROOT

REPLAY = """async (vectors) => {
  const { GatewayEndpoint } = await import("./relay/endpoint.js");
  const [nonce, up, down] = ["gateway_nonce", "up_key", "down_key"].map((name) =>
    Uint8Array.fromHex(vectors[name]));
  const end = new GatewayEndpoint({ nonce, up, down }, 0), written = [], received = [];
  for (const step of vectors.steps) {
    if (step.from === "gateway") {
      if (step.message) end.send(Uint8Array.fromHex(step.message));
      written.push((await end.due(0)).map((packet) => packet.toHex()));
    } else for (const packet of step.packets) {
      if (packet !== step.lost)
        received.push(...(await end.receive(Uint8Array.fromHex(packet), 0)));
    }
  }
  return [written, received.map((message) => message.toHex())];
}"""
LOSSY_TRANSFER = """async ([messages, copies]) => {
  const { FragmentSender, FragmentReceiver } = await import("./relay/fragments.js");
  const sender = new FragmentSender(), receiver = new FragmentReceiver(5000), arrived = [];
  let now = 0, sent = 0;
  const carried = (packets) =>
    packets.flatMap((p) => Array(copies[sent++ % copies.length]).fill(p));
  for (const message of messages) {
    for (sender.begin(Uint8Array.fromHex(message), 20); !sender.idle && now < 1e5; now++) {
      for (const fragment of carried(sender.due(now))) arrived.push(...receiver.take(fragment));
      for (const receipt of carried(receiver.due())) sender.take(receipt);
    }
  }
  return arrived.map((message) => message.toHex());
}"""
SPLIT = """async (list) => {
  const { messagesIn } = await import("./relay/msgpack.js");
  return messagesIn(Uint8Array.fromHex(list)).map((message) => message.toHex());
}"""


def test_it_follows_the_published_vectors(page):
    vectors = json.loads((ROOT / "docs/examples/ble-vectors.json").read_text())
    page.goto("/relay")
    written, received = page.evaluate(REPLAY, vectors)
    steps = vectors["steps"]
    assert written == [step["packets"] for step in steps if step["from"] == "gateway"]
    assert received == [s["message"] for s in steps if s["from"] == "shoe" and "message" in s]


def test_long_messages_arrive_though_packets_are_lost_and_repeated(page):
    chance = random.Random(1)
    messages = [chance.randbytes(chance.randint(1, 5000)).hex() for _ in range(40)]
    page.goto("/relay")
    copies = chance.choices([0, 1, 2], [3, 6, 1], k=997)
    assert page.evaluate(LOSSY_TRANSFER, [messages, copies]) == messages


def test_it_finds_the_end_of_every_kind_of_messagepack_value(page):
    values = [None, True, False, 0.5, *(sign * 2**bits for sign in (1, -1) for bits in range(63))]
    for size in (0, 15, 16, 31, 32, 255, 256, 65536):
        values += ["x" * size, bytes(size), [[1]] * size, {"a": dict.fromkeys(range(size), 1)}]
    page.goto("/relay")
    found = page.evaluate(SPLIT, msgspec.msgpack.encode(values).hex())
    assert found == [msgspec.msgpack.encode(value).hex() for value in values]
