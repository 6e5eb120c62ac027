// The home gateways that forward to this one, or the central gateway that this one forwards to.

import { all, call, getOrNull, isAdmin, path, throttle } from "../api.js";
import { ask, field, ID, input, secret, tell } from "../components/dialog.js";
import { card, caveats, empty, facts, fill, h, table } from "../dom.js";
import { ago, capital, count, splitList } from "../format.js";

const QUIET_MS = 120_000;
const POLL_MS = 5000;

const isQuiet = ({ last_contact }) => !last_contact || Date.now() - Date.parse(last_contact) > QUIET_MS;
const problemsOf = ({ problems = {}, problem, refused }) =>
  [
    problem,
    ...Object.values(problems),
    ...Object.entries(refused).map(([what, why]) => `${capital(what)}: ${why}`),
  ].filter(Boolean);
const contact = (gateway) => h(isQuiet(gateway) ? "span.badge.notable" : "span", capital(ago(gateway.last_contact)));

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
      const hint = h("p", "Put these into the home gateway's settings. The token is shown only this once.");
      setTimeout(() =>
        tell(
          `${name} is added`,
          hint,
          secret("SOLEBASE_UPSTREAM", new URL(".", location.href).href),
          secret("SOLEBASE_UPSTREAM_TOKEN", token),
        ),
      );
    },
  });
}

function row(gateway) {
  const { name, backlog, orders_waiting, patients, devices } = gateway;
  const people = patients.map((id) => h("a", { href: path`#/patients/${id}` }, id));
  return [
    [h("b", name), h("small", count(devices.length, "device")), caveats(problemsOf(gateway))],
    h("div.badges", people),
    contact(gateway),
    backlog === null ? "–" : `${count(backlog, "item")} behind${isQuiet(gateway) ? " at last contact" : ""}`,
    count(orders_waiting, "remote command"),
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
    const list = table(["Gateway", "Patients", "Last contact", "Backlog", "Waiting for it"], worst.map(row));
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
  const timer = setInterval(throttle(load, 0, signal), POLL_MS);
  signal.addEventListener("abort", () => clearInterval(timer));
  return [
    h(
      "header.page",
      h("h1", "Gateways"),
      isAdmin() && h("button.primary", { onclick: () => addGateway(load) }, "Add a home gateway"),
    ),
    body,
  ];
}
