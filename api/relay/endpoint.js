// The gateway's end of one connection: gateway/protocol/ble/endpoints.py, for a browser.
// Await each call before the next. An error means that the connection must be closed.

import { FragmentReceiver, FragmentSender, isReceipt, joined } from "./fragments.js";
import { keyOf } from "./msgpack.js";

const PROOF_S = 20;
const PING_S = 15;
const SILENCE_S = 45;
const MAX_WAITING = 128;
const MAX_MESSAGE_BYTES = 4 << 20;
const TAG_BYTES = 16;
const PING = new Uint8Array();

/** AES-128-GCM for one direction. The IV counts messages. */
class MessageCipher {
  #key;
  #count = 0n;

  constructor(key) {
    this.#key = crypto.subtle.importKey("raw", key, "AES-GCM", false, ["encrypt", "decrypt"]);
  }

  async encrypt(message) {
    return new Uint8Array(await crypto.subtle.encrypt(this.#next(), await this.#key, message));
  }

  async decrypt(sealed) {
    try {
      return new Uint8Array(await crypto.subtle.decrypt(this.#next(), await this.#key, sealed));
    } catch {
      throw new Error("A message cannot be decrypted: another token, or a packet too long for the MTU.");
    }
  }

  #next() {
    const iv = new Uint8Array(12);
    new DataView(iv.buffer).setBigUint64(4, this.#count++);
    return { name: "AES-GCM", iv };
  }
}

export class GatewayEndpoint {
  proven = false;
  #sender = new FragmentSender();
  #receiver = new FragmentReceiver(2 * TAG_BYTES);
  #waiting = new Map([[keyOf(PING), PING]]);
  /** @type {string | null} */
  #sending = null;
  // Web Bluetooth does not tell the MTU. What has fitted one way fits the other.
  #packetBytes = 20;
  #nonce;
  #outward;
  #inward;
  #givesUpAt;
  #pingsAt;

  constructor({ nonce, up, down }, now) {
    this.#nonce = nonce;
    this.#outward = new MessageCipher(down);
    this.#inward = new MessageCipher(up);
    this.#givesUpAt = now + PROOF_S;
    this.#pingsAt = now + PING_S;
  }

  /** When to call `due`, if nothing happens before. */
  get wakesAt() {
    return Math.min(this.#sender.askAgainAt, this.#givesUpAt, this.#pingsAt);
  }

  /** Queue a message, unless the shoe is unproven, the queue is full, or it is being sent. */
  send(message) {
    const key = keyOf(message);
    const underWay = key === this.#sending && !this.#sender.idle;
    if (this.proven && !underWay && this.#waiting.size < MAX_WAITING) this.#waiting.set(key, message);
  }

  /** Take in a notification, and return the messages that it completes. */
  async receive(packet, now) {
    if (!packet.length) throw new Error("A packet is empty.");
    this.#packetBytes = Math.max(this.#packetBytes, packet.length);
    if (isReceipt(packet)) {
      this.#sender.take(packet);
      return [];
    }
    const missing = this.#receiver.missing;
    const messages = [];
    for (const sealed of this.#receiver.take(packet)) {
      messages.push(await this.#inward.decrypt(sealed));
      this.proven = true;
      this.#receiver.limit = MAX_MESSAGE_BYTES + TAG_BYTES;
    }
    if (this.proven && this.#receiver.missing > missing) this.#givesUpAt = now + SILENCE_S;
    return messages.filter((message) => message.length);
  }

  /** Return the packets to write now. */
  async due(now) {
    if (now >= this.#givesUpAt) {
      const silent = `The link was silent for ${SILENCE_S} s.`;
      throw new Error(this.proven ? silent : `The shoe did not prove who it is in ${PROOF_S} s.`);
    }
    if (now >= this.#pingsAt) {
      this.#pingsAt = now + PING_S;
      this.#waiting.set(keyOf(PING), PING);
    }
    if (this.#sender.idle && this.#waiting.size) {
      const [[key, message]] = this.#waiting;
      this.#waiting.delete(key);
      const sealed = joined([this.#nonce, await this.#outward.encrypt(message)]);
      this.#sending = key;
      this.#nonce = []; // Only the welcome begins with the nonce.
      this.#sender.begin(sealed, this.#packetBytes);
    }
    return [...this.#receiver.due(), ...this.#sender.due(now)];
  }
}
