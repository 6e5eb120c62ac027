// The pages before the dashboard: signing in, choosing a password by link, and the first administrator.

import { call, setToken } from "../api.js";
import { field, input } from "../components/dialog.js";
import { nameInput, newPasswordFields, pageForm, repeatedPassword } from "../components/password.js";
import { fill, h } from "../dom.js";

const RETURN_TO = "solebase-return-to";
const SIGNED_OUT = "solebase-signed-out";

export const REFUSALS = new Map([
  ["unreachable", "Single sign-on cannot be reached. Try again, or tell whoever runs the gateway."],
  ["failed", "Single sign-on did not succeed. Try again, or tell whoever runs the gateway."],
  ["late", "That sign-in took too long, or began in another browser. Try again."],
  ["no-access", "You have not been given access to Solebase. Ask an administrator."],
]);

/** The provider keeps a session of its own, which would let the next person at this computer in. */
export const askProviderAgain = (again) =>
  again ? localStorage.setItem(SIGNED_OUT, "yes") : localStorage.removeItem(SIGNED_OUT);

/** Return the page that was open before single sign-on led away from it, once. */
export function pageToReturnTo() {
  const address = sessionStorage.getItem(RETURN_TO);
  sessionStorage.removeItem(RETURN_TO);
  return address;
}

const page = (title, ...body) => h("section.card.sign-in", { "data-key": title }, h("h1", title), body);

function passwordForm(proceed, primary) {
  return pageForm({
    body: [
      field("Name", nameInput({ autocomplete: "username" })),
      field("Password", input("password", { type: "password", required: true, autocomplete: "current-password" })),
    ],
    confirm: "Sign in",
    primary,
    submit: async ({ name, password }) => {
      await call("POST", "v1/sign-in", { name, password });
      proceed({ withToken: false });
    },
  });
}

function tokenForm(proceed, hint) {
  const token = input("token", {
    type: "password",
    required: true,
    autocomplete: "current-password",
    pattern: "[ -~]+",
  });
  return pageForm({
    // A password manager files the token under this name.
    body: [h("input", { hidden: true, autocomplete: "username", value: "Solebase" }), field("Token", token, hint)],
    confirm: "Sign in",
    submit: ({ token }) => {
      setToken(token.trim());
      proceed({ withToken: true });
    },
  });
}

function providerLink(address) {
  const href = localStorage.getItem(SIGNED_OUT) ? `${address}?again=true` : address;
  const onclick = () => sessionStorage.setItem(RETURN_TO, location.hash);
  return h("a.button.primary", { href, onclick }, "Use single sign-on");
}

let prefersToken = false;

/** `options` are the gateway's ways to sign in. A token is always one. */
export function signInView(options, reason, proceed) {
  const { has_administrator, passwords, single_sign_on } = options;
  const hasAccounts = passwords || single_sign_on;
  const forms = h("div.stack");

  function draw() {
    const withToken = prefersToken || !hasAccounts;
    const hint = has_administrator
      ? "An administrator makes one for you."
      : "The gateway printed its admin token at its first start.";
    const other = () => {
      prefersToken = !prefersToken;
      draw().querySelector("a, input:not([hidden])").focus();
    };
    const withAccount = [
      single_sign_on && providerLink(single_sign_on),
      passwords && passwordForm(proceed, !single_sign_on),
    ];
    return fill(
      forms,
      h("div.stack", { "data-key": String(withToken) }, withToken ? tokenForm(proceed, hint) : withAccount),
      hasAccounts &&
        h("button.quiet", { onclick: other }, withToken ? "Use your account instead" : "Use a token instead"),
    );
  }

  return page(
    "Sign in",
    !has_administrator &&
      !single_sign_on &&
      h("p.muted", "This gateway has no administrator yet. Sign in with its admin token to make the first."),
    h("p.problem", { role: "alert" }, reason),
    draw(),
  );
}

/** For someone who has shown an admin token, on a gateway where nobody has an administrator's account. */
export function firstAdministratorView(proceed) {
  const form = pageForm({
    body: [
      field("Your name", nameInput({ autocomplete: "username" }), "You sign in with it, and the audit log shows it."),
      newPasswordFields("Password"),
    ],
    confirm: "Make the administrator",
    submit: async (fields) => {
      const account = { name: fields.name, password: repeatedPassword(fields) };
      await call("POST", "v1/accounts", { ...account, role: "admin" });
      await call("POST", "v1/sign-in", account);
      setToken(null);
      proceed({ withToken: false });
    },
  });
  return page(
    "Make the first administrator",
    h("p.muted", "From then on you sign in with a password, and add everyone else. Tokens keep working."),
    form,
    h("button.quiet", { onclick: () => proceed({ withToken: false }) }, "Not now"),
  );
}

/** For someone who has opened the link that an administrator gave them. */
export async function linkView(secret, proceed) {
  const { name } = await call("POST", "v1/sign-in/link/holder", { secret });
  const form = pageForm({
    body: [
      field("Your name", input("name", { value: name, readonly: true, autocomplete: "username" })),
      newPasswordFields("Password"),
    ],
    confirm: "Save and sign in",
    submit: async (fields) => {
      await call("POST", "v1/sign-in/link", { secret, password: repeatedPassword(fields) });
      proceed({ withToken: false });
    },
  });
  return page("Choose your password", form);
}
