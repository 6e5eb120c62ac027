// The push of finished days to the hospital's FHIR server.

import { call, get } from "../api.js";
import { deliveryState, keepLoading } from "../components/delivery-state.js";
import { ask } from "../components/dialog.js";
import { action, card, empty, fill, h, table, toast } from "../dom.js";

function sendAgain(done) {
  ask({
    title: "Send everything again?",
    body: h("p", "This is for a server that has lost data. Whatever it still has is replaced, not added twice."),
    confirm: "Send again",
    submit: () => call("POST", "v1/fhir/push", { everything: true }).then(done),
  });
}

export async function fhirSection({ signal }) {
  const body = h("div");

  async function tryNow() {
    await call("POST", "v1/fhir/push");
    toast("It is being tried now.");
  }

  async function load() {
    const { namespace, server, days, messages } = await get("v1/fhir/push");
    const controls = h(
      "div.controls",
      messages.error && action("button.quiet", "Try now", tryNow),
      action("button.quiet", "Send everything again", () => sendAgain(load)),
    );
    const row = [
      [h("b", server), h("small", `It holds ${days.toLocaleString("en")} ${days === 1 ? "day" : "days"}.`)],
      deliveryState(messages, "update"),
      controls,
    ];
    const none = empty(
      "No FHIR server",
      "Whoever runs the gateway can name one in its settings. It then gets each patient's finished days.",
    );
    fill(
      body,
      server ? table(["Server", "State", h("span.unseen", "Actions")], [row]) : none,
      h("p.basis", "This gateway's namespace for FHIR identifiers is ", h("code", namespace), "."),
    );
  }

  await load();
  keepLoading(load, signal);
  return card("FHIR server", null, body);
}
