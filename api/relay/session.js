// One connection to one shoe, over Web Bluetooth. It does one GATT operation at a time.

import { GatewayEndpoint } from "./endpoint.js";
import { Notifier, now, withTimeout } from "./timers.js";

const SERVICE = "50be0001-7c1d-4a6e-9b53-2f8e41d6a7c9";
const HELLO = "50be0002-7c1d-4a6e-9b53-2f8e41d6a7c9";
const UP = "50be0003-7c1d-4a6e-9b53-2f8e41d6a7c9";
const DOWN = "50be0004-7c1d-4a6e-9b53-2f8e41d6a7c9";
const NAME_BYTES = 29;
const ANSWER_S = 20;
const BATTERY_S = 60;
const MAX_UNREAD = 256;

const bytesOf = (view) => new Uint8Array(view.buffer, view.byteOffset, view.byteLength).slice();

/** Let the person pick a device's shoe. Call it from a tap. */
export function chooseShoe(device) {
  const filters = [{ services: [SERVICE], name: device.slice(0, NAME_BYTES) }];
  return navigator.bluetooth.requestDevice({ filters, optionalServices: ["battery_service"] });
}

export class Session {
  /** Names the key under which this connection was made. */
  keyId = null;
  #shoe;
  #owner;
  /** @type {GatewayEndpoint | null} */
  #endpoint = null;
  #unread = [];
  #wakeup = new Notifier();
  #lifetime = new AbortController();

  /** `owner` has the callbacks `handshake`, `onProven`, `onMessage` and `onBattery`. */
  constructor(shoe, owner) {
    this.#shoe = shoe;
    this.#owner = owner;
  }

  get proven() {
    return Boolean(this.#endpoint?.proven);
  }

  send(message) {
    this.#endpoint?.send(message);
    this.#wakeup.notify();
  }

  /** Make `run` end. The first reason stands. */
  stop(reason) {
    if (this.#lifetime.signal.aborted) return;
    this.#lifetime.abort(reason);
    this.#shoe.gatt.disconnect();
    this.#wakeup.notify();
  }

  /** Connect and exchange packets, and return the error that ended it. */
  async run() {
    const { signal } = this.#lifetime;
    try {
      // A phone makes one connection at a time.
      const connect = () => this.#step(this.#shoe.gatt.connect());
      await navigator.locks.request("solebase-connect", { signal }, connect);
      this.#shoe.addEventListener("gattserverdisconnected", () => this.#onDisconnected(), {
        signal,
      });
      await this.#exchange(await this.#handshake());
    } catch (error) {
      this.stop(error);
    }
    this.#shoe.gatt.disconnect(); // It may have connected after all.
    return signal.reason;
  }

  /** Agree on keys and subscribe. Return the endpoint, and the characteristic to write to. */
  async #handshake() {
    const service = await this.#step(this.#shoe.gatt.getPrimaryService(SERVICE));
    const find = (uuid) => this.#step(service.getCharacteristic(uuid));
    const [hello, up, down] = [await find(HELLO), await find(UP), await find(DOWN)];
    const keys = await this.#owner.handshake(bytesOf(await this.#step(hello.readValue())));
    const endpoint = new GatewayEndpoint(keys, now());
    this.keyId = keys.keyId;
    this.#endpoint = endpoint;
    const notified = () => {
      if (this.#unread.length < MAX_UNREAD) this.#unread.push(bytesOf(up.value));
      this.#wakeup.notify();
    };
    up.addEventListener("characteristicvaluechanged", notified, { signal: this.#lifetime.signal });
    await this.#step(up.startNotifications());
    return { endpoint, down };
  }

  async #exchange({ endpoint, down }) {
    for (let batteryAt = 0; ; await this.#wakeup.wait(endpoint.wakesAt - now())) {
      this.#lifetime.signal.throwIfAborted();
      while (this.#unread.length) await this.#take(endpoint, this.#unread.shift());
      for (const packet of await endpoint.due(now())) {
        await this.#step(down.writeValueWithoutResponse(packet));
      }
      if (this.proven && now() >= batteryAt) {
        batteryAt = now() + BATTERY_S;
        // The Battery Service is optional.
        this.#owner.onBattery(await this.#step(this.#battery().catch(() => null)));
      }
    }
  }

  async #take(endpoint, packet) {
    const proven = this.proven;
    const messages = await endpoint.receive(packet, now());
    if (this.proven && !proven) this.#owner.onProven();
    for (const message of messages) this.#owner.onMessage(message);
  }

  async #battery() {
    const service = await this.#shoe.gatt.getPrimaryService("battery_service");
    const level = await service.getCharacteristic("battery_level");
    const percent = (await level.readValue()).getUint8(0);
    return percent <= 100 ? percent / 100 : null;
  }

  /** Return an operation's result, unless it takes too long or the session ends first. */
  async #step(operation) {
    const { signal } = this.#lifetime;
    let giveUp = () => {};
    const ended = new Promise((_, reject) => (giveUp = () => reject(signal.reason)));
    if (signal.aborted) giveUp();
    signal.addEventListener("abort", giveUp);
    try {
      return await withTimeout(ANSWER_S, Promise.race([ended, operation]));
    } finally {
      signal.removeEventListener("abort", giveUp);
    }
  }

  #onDisconnected() {
    const early = "The shoe disconnected before it proved who it is. Does it have the current token?";
    this.stop(new Error(this.proven ? "The connection was lost." : early));
  }
}
