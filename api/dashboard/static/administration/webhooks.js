// Webhooks, to which every alert is posted: adding, testing and removing them.

import { all, call, path } from "../api.js";
import { deliveryState, keepLoading } from "../components/delivery-state.js";
import { ask, field, input, secret, tell } from "../components/dialog.js";
import { action, card, empty, fill, h, table, toast } from "../dom.js";

/** A password in an address stays off the screen. */
const shown = (url) => url.replace(/^(\w+:\/\/)[^/]*@/, "$1");

function add(done) {
  ask({
    title: "Add a webhook",
    body: field(
      "Address",
      input("url", { type: "url", required: true, maxlength: 2000, placeholder: "https://" }),
      "It gets every alert, with the patient's ID and the figures, but no name.",
    ),
    confirm: "Add webhook",
    submit: async (fields) => {
      const made = await call("POST", "v1/webhooks", fields);
      const why = "The receiver checks each message's signature with it. Copy it now. It is shown only this once.";
      setTimeout(() => tell("The webhook's secret", h("p", why), secret("Secret", made.secret)));
      done();
    },
  });
}

async function test(webhook, done) {
  const { delivered, error } = await call("POST", path`v1/webhooks/${webhook.id}/test`);
  toast(delivered ? "The test message arrived." : `The test message did not arrive. ${error}`);
  await done();
}

function remove(webhook, done) {
  const lost = webhook.messages.waiting > 0 && " Messages that still wait for it are dropped.";
  ask({
    title: "Remove this webhook?",
    body: h("p", `${shown(webhook.url)} gets no more alerts.`, lost),
    confirm: "Remove",
    danger: true,
    submit: () => call("DELETE", path`v1/webhooks/${webhook.id}`).then(done),
  });
}

export async function webhooksSection({ signal }) {
  const list = h("div");

  function row(webhook) {
    const button = (label, work) =>
      action("button.quiet", [label, h("span.unseen", ` ${shown(webhook.url)}`)], () => work(webhook, load));
    return [
      h("b", shown(webhook.url)),
      deliveryState(webhook.messages),
      h("div.controls", { "data-key": webhook.id }, button("Test", test), button("Remove", remove)),
    ];
  }

  async function load() {
    const webhooks = await all("v1/webhooks");
    const none = empty("No webhooks", "A webhook tells another system when an alert is raised, acknowledged or ended.");
    fill(list, webhooks.length ? table(["Address", "State", h("span.unseen", "Actions")], webhooks.map(row)) : none);
  }

  await load();
  keepLoading(load, signal);
  return card(
    "Webhooks",
    action("button.primary", "Add a webhook", () => add(load)),
    list,
  );
}
