"""Chromium as the phone, and the reference shoe's endpoint behind its emulated Bluetooth adapter.

Connecting, discovery, reads and writes go through the browser's own Web Bluetooth. Its emulation
cannot notify, so notifications are dispatched as events on the subscribed characteristic.
"""

import random
import secrets
import time
from base64 import b64decode, b64encode
from collections import deque

import msgspec
from playwright.sync_api import Error

from gateway.protocol.ble import service
from gateway.protocol.ble.endpoints import ShoeEndpoint
from gateway.tokens import link_key_of
from tests.shoes import PlainShoe

NOTIFY_HOOK = """
if (window.BluetoothRemoteGATTCharacteristic) {
  const { prototype } = BluetoothRemoteGATTCharacteristic, start = prototype.startNotifications;
  const subscribed = {};
  prototype.startNotifications = function () {
    subscribed[this.service.device.name] = this;
    return start.call(this);
  };
  window.notify = ([name, packets]) => packets.forEach((packet) => {
    const value = new DataView(Uint8Array.from(packet).buffer);
    Object.defineProperty(subscribed[name], "value", { value, configurable: true });
    subscribed[name].dispatchEvent(new Event("characteristicvaluechanged"));
  });
}
"""


class Phone:
    """A page, and the shoes within its reach. They run only while a test waits."""

    def __init__(self, page):
        self.page, self.shoes, self.characteristics = page, {}, {}
        self.events, self.prompts = deque(), set()
        self.cdp = page.context.browser.new_browser_cdp_session()
        for name in ("gatt", "characteristic", "descriptor"):
            answer = getattr(self, f"_on_{name}")
            self.cdp.on(f"BluetoothEmulation.{name}OperationReceived", self._later(answer))
        self.emulate("enable", state="powered-on", leSupported=True)
        self.chooser = page.context.new_cdp_session(page)
        self.chooser.on("DeviceAccess.deviceRequestPrompted", self._later(self._on_prompt))
        self.chooser.send("DeviceAccess.enable")

    def bring_near(self, device):
        address = f"09:09:09:09:09:{len(self.shoes):02}"
        self.emulate(
            "simulatePreconnectedPeripheral",
            address=address,
            name=device["id"],
            manufacturerData=[],
            knownServiceUuids=[service.SERVICE],
        )
        return self.shoes.setdefault(address, RelayedShoe(self, device, address))

    def until(self, condition):
        deadline = time.monotonic() + 90
        while not (found := condition()):
            assert time.monotonic() < deadline, self.page.inner_text("body")
            self.step()
        return found

    def emulate(self, method, **parameters):
        return self.cdp.send(f"BluetoothEmulation.{method}", parameters)

    def step(self):
        self.page.wait_for_timeout(2)
        while self.events:
            answer, event = self.events.popleft()
            try:
                answer(event)
            except Error as error:
                if "Failed to simulate" not in error.message:  # A disconnection came first.
                    raise
        for shoe in self.shoes.values():
            if packets := shoe.notifications():
                self.page.evaluate("sent => notify(sent)", [shoe.id, packets])

    def _later(self, answer):
        return lambda event: self.events.append((answer, event))

    def _add_services(self, address):
        ours = {service.HELLO: "read", service.UP: "notify", service.DOWN: "writeWithoutResponse"}
        battery = {service.BATTERY_LEVEL: "read"}
        for uuid, uses in {service.SERVICE: ours, service.BATTERY_SERVICE: battery}.items():
            parent = self.emulate("addService", address=address, serviceUuid=uuid)
            for child, use in uses.items():
                made = self.emulate(
                    "addCharacteristic", **parent, characteristicUuid=child, properties={use: True}
                )
                self.characteristics[made["characteristicId"]] = self.shoes[address], child
                if use == "notify":
                    switch = "00002902-0000-1000-8000-00805f9b34fb"
                    self.emulate("addDescriptor", **made, descriptorUuid=switch)

    def _on_prompt(self, event):
        if event["devices"] and event["id"] not in self.prompts:
            self.prompts.add(event["id"])
            choice = {"id": event["id"], "deviceId": event["devices"][0]["id"]}
            self.chooser.send("DeviceAccess.selectPrompt", choice)

    def _on_gatt(self, event):
        if event["type"] == "discovery":  # The emulation forgets services at each disconnection.
            self._add_services(event["address"])
        self.emulate("simulateGATTOperationResponse", **event, code=0)

    def _on_descriptor(self, event):
        asked = {name: event[name] for name in ("descriptorId", "type")}
        self.emulate("simulateDescriptorOperationResponse", **asked, code=0)

    def _on_characteristic(self, event):
        shoe, uuid = self.characteristics[event["characteristicId"]]
        answer = {name: event[name] for name in ("characteristicId", "type")}
        if event["type"] == "read":
            answer["data"] = b64encode(shoe.read(uuid)).decode()
        self.emulate("simulateCharacteristicOperationResponse", **answer, code=0)
        if uuid == service.DOWN:
            shoe.written(b64decode(event["data"]))


class RelayedShoe(PlainShoe):
    """It loses one notification in twenty."""

    def __init__(self, phone, device, address):
        self.phone, self.until, self.id, self.address = phone, phone.until, device["id"], address
        self.card = phone.page.get_by_role("region", name=self.id)
        self.key, self.mtu = link_key_of(device["token"], self.id), 23
        self.end, self.connections, self.largest_write = None, 0, 0
        self.heard, self.chance = deque(), random.Random(1)

    def tap(self, button):
        self.card.get_by_role("button", name=button, exact=True).click()

    def shows(self, text, where=".state"):
        self.until(lambda: text in self.card.locator(where).text_content())

    def send(self, message, packed=True):
        codec = msgspec.msgpack if packed else msgspec.json
        self.end.send(message if isinstance(message, bytes) else codec.encode(message))

    def hear(self):
        self.phone.step()
        if not self.heard:
            return None
        payload = self.heard.popleft()
        packed = not payload.startswith(b"{")
        return (msgspec.msgpack if packed else msgspec.json).decode(payload) | {"packed": packed}

    def hang_up(self):
        """Not during a read: the emulation never recovers from that."""
        self.end = None
        self.phone.emulate("simulateGATTDisconnection", address=self.address)

    def read(self, uuid):
        if uuid == service.BATTERY_LEVEL:
            return bytes([76])
        hello = service.Hello(self.id, secrets.token_bytes(16))
        self.end = ShoeEndpoint(self.key, hello, time.monotonic())
        self.connections += 1
        return bytes(hello)

    def written(self, packet):
        self.largest_write = max(self.largest_write, len(packet))
        try:
            self.heard += self.end.receive(packet, time.monotonic()) if self.end else []
        except service.LinkError:
            self.hang_up()

    def notifications(self):
        try:
            packets = self.end.due(time.monotonic(), self.mtu - 3) if self.end else []
        except service.LinkError:
            self.hang_up()
            return []
        return [list(packet) for packet in packets if self.chance.random() > 0.05]
