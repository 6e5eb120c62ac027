// The home gateways that forward to this one, or the central gateway that this one forwards to.

import { all, call, getOrNull, isAdmin, path, throttle } from "../api.js";
import { onPhone, poll } from "../components/device-cards.js";
import { ask, field, ID, input, secret, tell } from "../components/dialog.js";
import { card, caveats, empty, facts, fill, h, table } from "../dom.js";
import { capital, count, splitList, timeAgo } from "../format.js";
import { inPlainWords } from "../wording.js";

const QUIET_MS = 120_000;
const POLL_MS = 5000;

const isQuiet = ({ last_contact }) => !last_contact || Date.now() - Date.parse(last_contact) > QUIET_MS;
const problemsOf = ({ problems = {}, problem, refused, expires }) =>
  [
    Date.parse(expires) < Date.now() && "Its token has expired, so it can forward nothing.",
    problem,
    ...Object.values(problems),
    ...Object.entries(refused).map(([what, why]) => `${capital(what)}: ${why}`),
  ]
    .filter(Boolean)
    .map((sentence) => inPlainWords(sentence));
const contact = (gateway) =>
  h(isQuiet(gateway) ? "span.badge.notable" : "span", timeAgo(gateway.last_contact, { capitalised: true }));

function addGateway(done) {
  ask({
    title: "Add a home gateway",
    body: [
      field("Name", input("name", ID)),
      field(
        "Patients",
        input("patients"),
        "The IDs of the patients whose data it may forward. Leave it empty to let it add new patients.",
      ),
    ],
    confirm: "Make its token",
    submit: async ({ name, patients }) => {
      const named = splitList(patients);
      const { token } = await call("POST", "v1/tokens", {
        name,
        role: "gateway",
        patients: named.length ? named : null,
      });
      done();
      showSettings(`${name} is added`, token);
    },
  });
}

function showSettings(title, token) {
  const hint = h("p", "Put these into the home gateway's settings. The token is shown only this once.");
  const upstream = secret("SOLEBASE_UPSTREAM", new URL(".", location.href).href);
  setTimeout(() => tell(title, hint, upstream, secret("SOLEBASE_UPSTREAM_TOKEN", token)));
}

function replaceToken({ name }) {
  ask({
    title: `Replace the token of ${name}?`,
    body: h(
      "p",
      "The old token ends at once. The home gateway keeps its data, and forwards it once it has the new one.",
    ),
    confirm: "Replace",
    danger: true,
    submit: async () => {
      const { token } = await call("POST", path`v1/tokens/${name}/rotation`);
      showSettings(`${name} has a new token`, token);
    },
  });
}

function removeGateway({ name, backlog }, done) {
  ask({
    title: `Remove ${name}?`,
    body: [
      h(
        "p",
        "Its token ends, and it can forward nothing more. What it has forwarded stays, and its devices can then be retired here.",
      ),
      caveats(backlog ? [`At its last contact it had ${count(backlog, "item")} still to forward.`] : []),
    ],
    confirm: "Remove",
    danger: true,
    submit: () => call("DELETE", path`v1/tokens/${name}`).then(done),
  });
}

function row(gateway, done) {
  const { name, backlog, orders_waiting, patients, devices } = gateway;
  const links = (ids, section) => ids.map((id) => h("a", { href: path`#/${section}/${id}` }, id));
  const behind = backlog ? `${count(backlog, "item")} behind` : "Up to date";
  const buttons = h(
    "div.controls",
    { "data-key": name },
    h("button.quiet", { onclick: () => replaceToken(gateway) }, "Replace its token…"),
    h("button.quiet", { onclick: () => removeGateway(gateway, done) }, "Remove…"),
  );
  return [
    [
      h("b", name),
      h("small", devices.length ? h("span.badges", links(devices, "devices")) : "No devices"),
      caveats(problemsOf(gateway)),
    ],
    patients.length > 0 && h("div.badges", links(patients, "patients")),
    [onPhone("Last contact: "), contact(gateway)],
    backlog !== null && `${behind}${isQuiet(gateway) ? " at last contact" : ""}`,
    orders_waiting > 0 && [count(orders_waiting, "command"), onPhone(" waiting")],
    isAdmin() && buttons,
  ];
}

function centralGatewayCard(uplink) {
  const known = [
    ["Central gateway", uplink.url],
    ["Last contact", contact(uplink)],
    ["Backlog", count(uplink.backlog, "item")],
  ];
  return card("This gateway forwards", null, facts(known), caveats(problemsOf(uplink)));
}

export async function gatewaysView({ signal }) {
  const body = h("div.stack");

  async function load() {
    const [homes, uplink] = await Promise.all([all("v1/gateways"), getOrNull("v1/upstream")]);
    const worst = homes.toSorted(
      (a, b) => Number(isQuiet(b)) - Number(isQuiet(a)) || problemsOf(b).length - problemsOf(a).length,
    );
    const list = table(
      ["Gateway", "Patients", "Last contact", "Backlog", "Waiting for it", ""],
      worst.map((home) => row(home, load)),
    );
    const none = empty(
      "No home gateways",
      "A gateway in a patient's home can forward to this one, and carries on while its network is down.",
    );
    fill(
      body,
      uplink && centralGatewayCard(uplink),
      (homes.length > 0 || !uplink) && h("section.card.devices", homes.length ? list : none),
    );
  }

  await load();
  poll(throttle(load, 0, signal), POLL_MS, signal);
  return [
    h(
      "header.page",
      h("h1", "Gateways"),
      isAdmin() && h("button.primary", { onclick: () => addGateway(load) }, "Add a home gateway"),
    ),
    body,
  ];
}
