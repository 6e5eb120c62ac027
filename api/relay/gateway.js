// The gateway's REST API, as a relay uses it.

const ANSWER_MS = 20_000;
export const NOT_VALID = "This token is not valid, or has ended. Ask for a new link.";

const toHex = (bytes) => Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
const fromHex = (text) => Uint8Array.from(text.match(/../g), (pair) => parseInt(pair, 16));

/** A request that failed. `status` is 0 if no answer came. */
export class GatewayError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }

  /** Whether the token or the device has ended, so that no later try can work. */
  get final() {
    return [401, 403, 409].includes(this.status);
  }
}

export class Gateway {
  #token;

  constructor(token) {
    this.#token = token;
  }

  /** Return the token's name, role and devices. */
  principal() {
    return this.#json("GET", "token");
  }

  /** Return the nonce and the keys for one connection. */
  async handshake(device, hello) {
    const answer = await this.#json("POST", `devices/${device}/session`, { hello: toHex(hello) });
    const [nonce, up, down] = [answer.nonce, answer.up, answer.down].map(fromHex);
    return { nonce, up, down, keyId: answer.key_id };
  }

  /** Report a link's state, and return the id of the key that the device has now. */
  async report(device, state) {
    return (await this.#json("PUT", `devices/${device}/radio`, state)).key_id;
  }

  /** Post a list of up messages, and return the list of down messages. */
  exchange(device, list) {
    return this.#call("POST", `devices/${device}/packets`, list);
  }

  async #json(method, route, body) {
    return parsed(await this.#call(method, route, JSON.stringify(body)));
  }

  async #call(method, route, body) {
    const headers = { Authorization: `Bearer ${this.#token}` };
    const signal = AbortSignal.timeout(ANSWER_MS);
    let response, bytes;
    try {
      response = await fetch(`v1/${route}`, { method, body, headers, signal, redirect: "error" });
      bytes = new Uint8Array(await response.arrayBuffer());
    } catch {
      throw new GatewayError(0, "The gateway is out of reach.");
    }
    if (response.ok) return bytes;
    // A proxy's error says nothing of the token.
    const ours = response.headers.get("Content-Type") === "application/problem+json";
    if (ours && response.status === 401) throw new GatewayError(401, NOT_VALID);
    if (ours) throw new GatewayError(response.status, parsed(bytes).detail);
    throw new GatewayError(0, `The gateway is out of reach (HTTP ${response.status}).`);
  }
}

const parsed = (bytes) => JSON.parse(new TextDecoder().decode(bytes));
