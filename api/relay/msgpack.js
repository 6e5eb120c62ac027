// Lists of messages, in JSON or MessagePack. A shoe's messages are forwarded byte for byte.

import { joined } from "./fragments.js";

const ascii = (text) => new TextEncoder().encode(text);

/** Return a string that is the same for the same bytes. */
export const keyOf = (bytes) => Array.from(bytes, (byte) => String.fromCharCode(byte)).join("");

export const isPacked = ([first]) => (first >= 0x80 && first <= 0x9f) || (first >= 0xdc && first <= 0xdf);

export const isStatus = (message) => /\xa4type\xa6status|"type"\s*:\s*"status"/.test(keyOf(message));

/** Return a list of at most 65,535 messages, which are all in one encoding. */
export function listOf(messages, packed) {
  if (packed) return joined([[0xdc, messages.length >> 8, messages.length & 0xff], ...messages]);
  const separated = messages.flatMap((message) => [ascii(","), withoutNul(message)]).slice(1);
  return joined([ascii("["), ...separated, ascii("]")]);
}

/** Return the messages in the gateway's answer. */
export function messagesIn(list) {
  if (!isPacked(list)) {
    return JSON.parse(new TextDecoder().decode(list)).map((one) => ascii(JSON.stringify(one)));
  }
  const messages = [];
  let [at, count] = head(list, 0);
  while (count--) {
    const end = endOf(list, at);
    messages.push(list.subarray(at, end));
    at = end;
  }
  return messages;
}

/** Firmware may send a C string with its terminating NUL. */
const withoutNul = (json) => json.subarray(0, json.findLastIndex((byte) => byte) + 1);

/** Return where the MessagePack value that begins at `at` ends. */
function endOf(bytes, at) {
  for (let left = 1; left; left--) {
    const [next, children] = head(bytes, at);
    [at, left] = [next, left + children];
  }
  return at;
}

/** Return where a value's own bytes end, and how many values it holds after them. */
function head(bytes, at) {
  const code = bytes[at++];
  const number = (size) => bytes.subarray(at, at + size).reduce((sum, byte) => sum * 256 + byte);
  const counted = (size) => [at + size + number(size), 0];
  if (code < 0x80 || code >= 0xe0) return [at, 0]; // Small integers
  if (code < 0x90) return [at, 2 * (code - 0x80)]; // Short maps
  if (code < 0xa0) return [at, code - 0x90]; // Short arrays
  if (code < 0xc0) return [at + code - 0xa0, 0]; // Short strings
  if (code < 0xc4) return [at, 0]; // Null and booleans
  if (code < 0xc7) return counted(1 << (code - 0xc4)); // Bytes
  if (code >= 0xca && code <= 0xd3) return [at + (1 << (code & 3)), 0]; // Floats and integers
  if (code >= 0xd9 && code <= 0xdb) return counted(1 << (code - 0xd9)); // Strings
  if (code >= 0xdc) {
    const size = code & 1 ? 4 : 2;
    return [at + size, number(size) * (code >= 0xde ? 2 : 1)]; // Arrays and maps
  }
  throw new Error("The gateway's answer is not a list of messages.");
}
