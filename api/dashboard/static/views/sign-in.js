import { setToken } from "../api.js";
import { field } from "../components/dialog.js";
import { h } from "../dom.js";

export function signInView(reason, proceed) {
  const token = h("input", {
    type: "password",
    required: true,
    autocomplete: "current-password",
    pattern: "[ -~]+",
  });
  const onsubmit = (event) => {
    event.preventDefault();
    setToken(token.value.trim());
    proceed();
  };
  return h(
    "form.card.sign-in",
    { onsubmit },
    h("h1", "Sign in"),
    // A password manager files the token under this name.
    h("input", { hidden: true, autocomplete: "username", value: "Solebase" }),
    field("Token", token, "Your administrator makes one for you. The gateway prints its own at first start."),
    h("p.problem", { role: "alert" }, reason),
    h("button.primary", "Sign in"),
  );
}
