// How messages fare at one destination of the gateway's delivery queue.

import { h } from "../dom.js";
import { count, moment, timeAgo } from "../format.js";

const POLL_MS = 3000;

/** A badge, and under it the latest error and what waits. `noun` is what one message is called. */
export function deliveryState({ waiting, retried, failed, error, last_delivered, next_attempt }, noun = "message") {
  const badge = error
    ? h("span.badge.danger", "Failing")
    : waiting
      ? h("span.badge", "Sending")
      : last_delivered
        ? h("span.badge.live", "Working")
        : h("span.badge", "Nothing sent yet");
  const later = retried > 0 && Date.parse(next_attempt) > Date.now();
  return [
    badge,
    error && h("small", error),
    waiting > 0 && h("small", `${count(waiting, noun)} waiting.`, later && ` Next try: ${moment(next_attempt)}.`),
    failed > 0 && h("small", `${count(failed, noun)} never arrived.`),
    last_delivered && h("small", "Last delivered ", timeAgo(last_delivered), "."),
  ];
}

/** Call `load` again every few seconds, until the view ends. No stream reports deliveries. */
export function keepLoading(load, signal) {
  const timer = setInterval(() => document.hidden || load().catch(() => {}), POLL_MS);
  signal.addEventListener("abort", () => clearInterval(timer));
}
