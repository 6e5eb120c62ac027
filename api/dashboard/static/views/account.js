// The page of whoever has signed in to an account.

import { roleName, scopeText } from "../administration/scope.js";
import { call, get, renew, session } from "../api.js";
import { ask, field, input } from "../components/dialog.js";
import { newPasswordFields, repeatedPassword } from "../components/password.js";
import { subscriptionsCard } from "../components/subscriptions.js";
import { card, empty, facts, h, toast } from "../dom.js";

/** @type {((context: {signal: AbortSignal, account: any}) => Node | Promise<Node>)[]} The page's cards. */
const CARDS = [accountCard, subscriptionsCard];

function changePassword(name) {
  ask({
    title: "Change your password",
    body: [
      h("input", { hidden: true, autocomplete: "username", value: name }),
      field(
        "Current password",
        input("current", { type: "password", required: true, autocomplete: "current-password" }),
      ),
      newPasswordFields("New password"),
      h("p.muted", "You stay signed in here, and are signed out everywhere else."),
    ],
    confirm: "Change password",
    submit: async (fields) => {
      const change = () =>
        call("PUT", "v1/session/password", { current: fields.current, new: repeatedPassword(fields) });
      await renew(change);
      toast("Your password is changed.");
    },
  });
}

function accountCard({ account }) {
  const own = account.signs_in_with === "password";
  return card(
    "Access",
    own && h("button", { onclick: () => changePassword(account.name) }, "Change your password"),
    facts([
      ["Name", account.name],
      ["Role", roleName(account.role)],
      ["Patients", scopeText(account.patients)],
      ["Signs in with", own ? "A password" : "Single sign-on"],
    ]),
  );
}

export async function accountView({ signal }) {
  const heading = h("header.page", h("h1", "My account"));
  if (!session.principal?.account) {
    return [
      heading,
      h("section.card", empty("You signed in with a token", "An administrator can give you an account.")),
    ];
  }
  const { account } = await get("v1/session");
  return [heading, h("div.stack.narrow", await Promise.all(CARDS.map((makeCard) => makeCard({ signal, account }))))];
}
