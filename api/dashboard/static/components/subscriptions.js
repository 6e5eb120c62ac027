// Where a person is told of alerts: adding an address, choosing its patients and kinds, testing it.

import { chooser, scopeText } from "../administration/scope.js";
import { all, call, path } from "../api.js";
import { action, card, empty, fill, h, table, toast } from "../dom.js";
import { count } from "../format.js";
import { KINDS } from "./alerts.js";
import { deliveryState, keepLoading } from "./delivery-state.js";
import { ask, field, input, select } from "./dialog.js";
import { fieldError } from "./field-errors.js";

const kindName = (kind) => KINDS[kind][3];

function kindsText(kinds) {
  if (kinds === null) return "All kinds";
  return kinds.length > 2 ? count(kinds.length, "kind") : kinds.map(kindName).join("; ");
}

/** All of something, or those that are ticked. `read()` gives null for all. */
function allOrSome(name, label, everything, boxes, chosen) {
  const arrange = () => {
    boxes.element.hidden = extent.value === "all";
  };
  const extents = [
    ["all", everything],
    ["some", "Only some"],
  ];
  const extent = select(`${name}-extent`, extents, chosen ? "some" : "all", { onchange: arrange });
  arrange();
  const read = () => {
    if (extent.value === "all") return null;
    if (!boxes.ticked().length) throw fieldError(`${name}-extent`, "Choose at least one.");
    return boxes.ticked();
  };
  return { fields: [field(label, extent), boxes.element], read };
}

async function choiceFields({ patients = null, kinds = null } = {}) {
  const people = chooser("Which patients", "patients", await all("v1/patients"), patients ?? []);
  const items = Object.keys(KINDS).map((id) => ({ id }));
  const sorts = chooser("Which kinds", "kinds", items, kinds ?? [], ({ id }) => kindName(id));
  const who = allOrSome("patients", "Patients", "All that I may see", people, patients);
  const what = allOrSome("kinds", "Alerts", "All kinds", sorts, kinds);
  return { fields: [who.fields, what.fields], read: () => ({ patients: who.read(), kinds: what.read() }) };
}

async function add(done) {
  const choice = await choiceFields();
  const hint =
    "Your e-mail address, a Slack, Teams or Discord webhook's address, or an Apprise URL such as ntfy://topic.";
  ask({
    title: "Add an address",
    body: [
      field("Address", input("address", { required: true, maxlength: 1000, spellcheck: "false" }), hint),
      choice.fields,
    ],
    confirm: "Add address",
    submit: ({ address }) => call("POST", "v1/subscriptions", { address, ...choice.read() }).then(done),
  });
}

async function change(subscription, done) {
  const choice = await choiceFields(subscription);
  const differs = ([name, value]) => String(value) !== String(subscription[name]);
  ask({
    title: `What goes to ${subscription.name}`,
    body: choice.fields,
    confirm: "Save",
    submit: () => {
      const changes = Object.fromEntries(Object.entries(choice.read()).filter(differs));
      return call("PATCH", path`v1/subscriptions/${subscription.id}`, changes).then(done);
    },
  });
}

async function test(subscription, done) {
  const { delivered, error } = await call("POST", path`v1/subscriptions/${subscription.id}/test`);
  toast(delivered ? "The test message was sent. Check that it arrives." : `The test message was not sent. ${error}`);
  await done();
}

function remove(subscription, done) {
  ask({
    title: "Remove this address?",
    body: h("p", `${subscription.name} gets no more messages.`),
    confirm: "Remove",
    danger: true,
    submit: () => call("DELETE", path`v1/subscriptions/${subscription.id}`).then(done),
  });
}

export async function subscriptionsCard({ signal }) {
  const list = h("div.administration");

  function row(subscription) {
    const { id, name, patients, kinds, messages } = subscription;
    const button = (label, work) =>
      action("button.quiet", [label, h("span.unseen", ` ${name}`)], () => work(subscription, load));
    return [
      [h("b", name), h("small", scopeText(patients)), h("small", kindsText(kinds))],
      deliveryState(messages),
      h("div.controls", { "data-key": id }, button("Test", test), button("Change", change), button("Remove", remove)),
    ];
  }

  async function load() {
    const found = await all("v1/subscriptions");
    const none = empty("You are told of no alerts", "Add an address, to get a message by e-mail, push or chat.");
    fill(list, found.length ? table(["Address", "State", h("span.unseen", "Actions")], found.map(row)) : none);
  }

  await load();
  keepLoading(load, signal);
  return card(
    "Messages about alerts",
    action("button.primary", "Add an address", () => add(load)),
    list,
    h("p.muted", "A message has a link to the alert, and no name or figure."),
  );
}
