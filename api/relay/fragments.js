// Messages as numbered fragments: gateway/protocol/ble/fragments.py, for a browser.
// Times are seconds.

const NUMBERS = 64;
const WINDOW = 32;
const [MORE, ASK, LAST, RECEIPT] = [0x00, 0x40, 0x80, 0xc0];
const ASK_AGAIN_S = 0.25;
const LONGEST_ASK_AGAIN_S = 4;

const kindOf = (packet) => packet[0] & 0xc0;
const wrapped = (count) => count & (NUMBERS - 1);

export const isReceipt = (packet) => kindOf(packet) === RECEIPT;

export function joined(parts) {
  const whole = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  let at = 0;
  for (const part of parts) {
    whole.set(part, at);
    at += part.length;
  }
  return whole;
}

/** Sends one message at a time. Fragments are counted from the start of the connection. */
export class FragmentSender {
  askAgainAt = Infinity;
  #message;
  #room;
  #first = 0;
  #missing = 0;
  #end = 0;
  #held = 0;
  /** @type {number | null} The fragment whose receipt is awaited. */
  #asker = null;
  #pauseS = ASK_AGAIN_S;

  get idle() {
    return this.#missing === this.#end;
  }

  begin(message, packetBytes) {
    this.#message = message;
    this.#room = packetBytes - 1;
    this.#first = this.#end;
    this.#end += Math.ceil(message.length / this.#room);
  }

  /** Return the next burst or, if its receipt is overdue, its final fragment again. */
  due(now) {
    const burst = [];
    if (this.#asker === null) {
      for (let bit = 0; bit < this.#window; bit++) {
        if (!((this.#held >>> bit) & 1)) burst.push(this.#missing + bit);
      }
    } else if (now >= this.askAgainAt) {
      burst.push(this.#asker);
    }
    if (burst.length) {
      this.#asker = burst[burst.length - 1];
      this.askAgainAt = now + this.#pauseS;
      this.#pauseS = Math.min(2 * this.#pauseS, LONGEST_ASK_AGAIN_S);
    }
    return burst.map((count) => this.#fragment(count));
  }

  take(receipt) {
    if (receipt.length !== 6) throw new Error(`A receipt has 6 bytes, not ${receipt.length}.`);
    if (this.#asker === null || receipt[1] !== wrapped(this.#asker)) return;
    const arrived = wrapped(receipt[0] - this.#missing);
    const held = new DataView(receipt.buffer, receipt.byteOffset).getUint32(2, true);
    if (arrived > this.#window || held & 1) {
      throw new Error("A receipt names fragments that were not sent.");
    }
    this.#missing += arrived;
    this.#held = this.idle ? 0 : held;
    this.#asker = null;
    this.askAgainAt = Infinity;
    this.#pauseS = ASK_AGAIN_S;
  }

  get #window() {
    return Math.min(WINDOW, this.#end - this.#missing);
  }

  #fragment(count) {
    const kind = count === this.#end - 1 ? LAST : count === this.#asker ? ASK : MORE;
    const start = (count - this.#first) * this.#room;
    return joined([[kind | wrapped(count)], this.#message.subarray(start, start + this.#room)]);
  }
}

/** Puts messages together. It holds at most `limit` bytes, and a window of fragments. */
export class FragmentReceiver {
  missing = 0;
  #early = new Map();
  #parts = [];
  #bytes = 0;
  /** @type {number | null} The fragment that asked for a receipt. */
  #asker = null;

  constructor(limit) {
    this.limit = limit;
  }

  /** Take in a fragment, and return the messages that it completes. */
  take(fragment) {
    if (kindOf(fragment) !== MORE) this.#asker = wrapped(fragment[0]);
    const ahead = wrapped(fragment[0] - this.missing);
    if (ahead < WINDOW) this.#early.set(this.missing + ahead, fragment);
    const messages = [];
    while (this.#early.has(this.missing)) {
      const following = this.#early.get(this.missing);
      this.#early.delete(this.missing++);
      if (following.length > 1) this.#parts.push(following.subarray(1));
      this.#bytes += following.length - 1;
      if (this.#bytes > this.limit) {
        throw new Error(`A message is longer than the ${this.limit} bytes allowed.`);
      }
      if (kindOf(following) === LAST) {
        messages.push(joined(this.#parts.splice(0)));
        this.#bytes = 0;
      }
    }
    return messages;
  }

  /** Return the receipt, if one was asked for. */
  due() {
    if (this.#asker === null) return [];
    const receipt = Uint8Array.of(RECEIPT | wrapped(this.missing), this.#asker, 0, 0, 0, 0);
    let held = 0;
    for (const count of this.#early.keys()) held |= 1 << (count - this.missing);
    new DataView(receipt.buffer).setInt32(2, held, true);
    this.#asker = null;
    return [receipt];
  }
}
