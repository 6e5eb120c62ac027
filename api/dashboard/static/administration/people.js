// People's accounts: adding, changing, suspending and removing them.

import { all, call, get, session } from "../api.js";
import { ask, checkbox, field, secret, tell } from "../components/dialog.js";
import { nameInput } from "../components/password.js";
import { action, card, empty, fill, h, table } from "../dom.js";
import { editor } from "../edits.js";
import { moment, timeAgo } from "../format.js";
import { PEOPLES_ROLES, roleName, scopeFields, scopeText } from "./scope.js";

const routeOf = (account) => `v1/accounts/${account.id}`;

/** Behind a proxy the gateway may not know its own address, but this page does. */
function showLink({ name, link, link_expires }, options) {
  const address = options.public_url ? link : new URL(new URL(link).hash, location.href).href;
  const hint = `Give it to ${name} alone. With it they choose a password. It works once, until ${moment(link_expires)}, and is shown only now.`;
  setTimeout(() => tell(`A link for ${name}`, h("p", hint), secret("Link", address)));
}

async function add(options, done) {
  const roles = options.has_administrator ? PEOPLES_ROLES : ["admin", "clinician", "read-only"];
  const scope = scopeFields(roles, await all("v1/patients"), []);
  const hint = "They sign in with it. It stays in the audit log, so give a patient their ID and not their name.";
  ask({
    title: "Add a person",
    body: [field("Name", nameInput(), hint), scope.fields],
    confirm: "Add person",
    submit: async ({ name }) => {
      showLink(await call("POST", "v1/accounts", { name, ...scope.read() }), options);
      done();
    },
  });
}

async function edit(account, done) {
  const provided = account.signs_in_with === "oidc";
  const scope = provided ? null : scopeFields(PEOPLES_ROLES, await all("v1/patients"), [], account);
  const save = editor(routeOf(account), account);
  ask({
    title: `Edit ${account.name}`,
    body: [
      scope?.fields ?? h("p", "Their role and patients come from single sign-on, each time that they sign in."),
      checkbox("suspended", "Suspended: cannot sign in", account.suspended),
    ],
    confirm: "Save",
    submit: ({ suspended }) => save({ ...scope?.read(), suspended: Boolean(suspended) }).then(done),
  });
}

function reset(account, options, done) {
  const effect = account.signs_in_with
    ? "Their password stops working, and they are signed out."
    : "Their earlier link stops working.";
  ask({
    title: `Make a new link for ${account.name}?`,
    body: h("p", `${effect} You get a link with which they choose a password.`),
    confirm: "Make the link",
    submit: async () => {
      showLink(await call("POST", `${routeOf(account)}/reset`), options);
      done();
    },
  });
}

function remove(account, done) {
  ask({
    title: `Remove ${account.name}?`,
    body: [
      h(
        "p",
        "They are signed out at once. What they did stays in the audit log, and tokens that they made keep working.",
      ),
      account.signs_in_with === "oidc" &&
        h(
          "p",
          "Single sign-on lets them in again while they are in one of its groups. To prevent that, suspend them instead.",
        ),
    ],
    confirm: "Remove",
    danger: true,
    submit: () => call("DELETE", routeOf(account)).then(done),
  });
}

function standing({ suspended, signs_in_with, link_expires, last_sign_in }) {
  if (suspended) return h("span.badge.notable", "Suspended");
  if (signs_in_with) return last_sign_in ? ["Signed in ", timeAgo(last_sign_in)] : "Has not signed in yet";
  return Date.parse(link_expires) > Date.now()
    ? "Has yet to choose a password"
    : h("span.badge.notable", "Needs a new link");
}

export async function peopleSection() {
  const list = h("div");
  let options;

  function row(account) {
    const { id, name, role, patients, signs_in_with } = account;
    const own = id === session.principal?.account;
    const button = (label, work) => action("button.quiet", [label, h("span.unseen", ` ${name}`)], work);
    return [
      [h("b", name), own && " (you)", signs_in_with === "oidc" && h("small", "Single sign-on")],
      [roleName(role), h("small", scopeText(patients))],
      standing(account),
      h(
        "div.controls",
        { "data-key": id },
        button("Edit", () => edit(account, load)),
        signs_in_with !== "oidc" &&
          !own &&
          button(signs_in_with ? "Reset password" : "New link", () => reset(account, options, load)),
        button("Remove", () => remove(account, load)),
      ),
    ];
  }

  async function load() {
    const [accounts, offered] = await Promise.all([all("v1/accounts"), get("v1/sign-in")]);
    options = offered;
    const sorted = accounts.toSorted((a, b) => a.name.localeCompare(b.name));
    const none = empty("Nobody has an account yet", "Add yourself as the first administrator, and then everyone else.");
    fill(
      list,
      accounts.length ? table(["Name", "Role", "State", h("span.unseen", "Actions")], sorted.map(row)) : none,
      options.single_sign_on && h("p.basis", "People who use single sign-on appear here once they have signed in."),
    );
  }

  await load();
  return card(
    "People",
    action("button.primary", "Add a person", () => add(options, load)),
    list,
  );
}
