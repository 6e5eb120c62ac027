// Named tokens, for programs, relay phones and home gateways: making, replacing and revoking them.

import { all, call, path, renew, session } from "../api.js";
import { ask, field, ID, input, secret, tell } from "../components/dialog.js";
import { action, card, empty, fill, h, table } from "../dom.js";
import { dayOf, moment } from "../format.js";
import { roleName, scopeFields, scopeText } from "./scope.js";

const ROLES = ["read-only", "clinician", "admin", "relay"];

const isOwn = ({ name }) => name === session.principal?.name;
const hasExpired = ({ expires }) => Date.parse(expires) <= Date.now();

function showToken({ name, token }) {
  setTimeout(() =>
    tell(`The token of ${name}`, h("p", "Copy it now. It is shown only this once."), secret("Token", token)),
  );
}

async function make(done) {
  const [patients, devices] = await Promise.all([all("v1/patients"), all("v1/devices")]);
  const scope = scopeFields(
    ROLES,
    patients,
    devices.filter((one) => one.kind !== "recording"),
  );
  ask({
    title: "Make a token",
    body: [
      field("Name", input("name", ID), "What it is for, such as ward-display. The audit log shows it."),
      scope.fields,
      field(
        "Last day",
        input("expires", { type: "date", min: dayOf(Date.now()), max: "2999-12-31" }),
        "Leave it empty for no end.",
      ),
    ],
    confirm: "Make token",
    submit: async ({ name, expires }) => {
      const end = expires ? new Date(`${expires}T23:59:59`).toISOString() : null;
      showToken(await call("POST", "v1/tokens", { name, ...scope.read(), expires: end }));
      done();
    },
  });
}

function replace(token, done) {
  ask({
    title: `Replace ${token.name}?`,
    body: h("p", "The present token stops working at once. You get a new one that allows the same."),
    confirm: "Replace",
    submit: async () => {
      await renew(async () => {
        const made = await call("POST", path`v1/tokens/${token.name}/rotation`);
        showToken(made);
        return isOwn(token) && made.token;
      });
      done();
    },
  });
}

function revoke(token, done) {
  ask({
    title: `Revoke ${token.name}?`,
    body: h(
      "p",
      isOwn(token)
        ? "You signed in with this token, and will be signed out."
        : "Whatever uses it stops working at once.",
    ),
    confirm: "Revoke",
    danger: true,
    submit: () => call("DELETE", path`v1/tokens/${token.name}`).then(done),
  });
}

export async function tokensSection() {
  const list = h("div");

  function row(token) {
    const { name, role, patients, devices, expires } = token;
    const button = (label, work) =>
      action("button.quiet", [label, h("span.unseen", ` ${name}`)], () => work(token, load));
    const scope =
      role === "relay"
        ? scopeText(devices, "device")
        : role === "gateway" && !patients
          ? "Its own patients"
          : scopeText(patients);
    return [
      h("b", name),
      [roleName(role), h("small", scope)],
      hasExpired(token) ? h("span.badge.notable", "Expired") : expires ? `Until ${moment(expires)}` : "No end",
      h(
        "div.controls",
        { "data-key": name },
        !hasExpired(token) && button("Replace", replace),
        button("Revoke", revoke),
      ),
    ];
  }

  async function load() {
    const tokens = (await all("v1/tokens")).toSorted((a, b) => a.name.localeCompare(b.name));
    const none = empty(
      "No tokens",
      "A token lets a program, a display or a relay phone in. People are better given an account.",
    );
    fill(list, tokens.length ? table(["Name", "Role", "Valid", h("span.unseen", "Actions")], tokens.map(row)) : none);
  }

  await load();
  return card(
    "Tokens",
    action("button.primary", "Make a token", () => make(load)),
    list,
    h(
      "p.basis",
      "A device's own token is on its page. Add a home gateway under ",
      h("a", { href: "#/gateways" }, "Gateways"),
      ".",
    ),
  );
}
