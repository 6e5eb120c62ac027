// The dashboard: one page of ES modules, with no framework and no build step.
//
// 1. `show` runs at the start and whenever the address's hash changes. It signs in with the tab's
//    token or the browser's session, finds the view in ROUTES, and puts its elements into <main>.
// 2. A view (views/) reads the REST API through api.js and builds its elements from components/,
//    with dom.js and format.js. It then listens to /v1/stream, and reads again after each change.
// 3. Leaving a view aborts its `signal`, which ends its stream and timers. api.js drops the answers
//    that it still awaits, so a slow view cannot draw over the next one or over the sign-in form.

import { call, endView, get, hasToken, isAdmin, session, setToken } from "./api.js";
import { action, byId, empty, fill, h, loading, toast } from "./dom.js";
import { capital } from "./format.js";
import { watchHealth } from "./health.js";
import { watchSession } from "./session-watch.js";
import { accountView } from "./views/account.js";
import { administrationView } from "./views/administration.js";
import { alertView } from "./views/alert.js";
import { comparisonView } from "./views/comparison.js";
import { deviceView } from "./views/device.js";
import { devicesView } from "./views/devices.js";
import { gatewaysView } from "./views/gateways.js";
import { ownPatient, patientView } from "./views/patient.js";
import { patientsView } from "./views/patients.js";
import { dayReportView, reportView } from "./views/report.js";
import {
  askProviderAgain,
  firstAdministratorView,
  linkView,
  pageToReturnTo,
  REFUSALS,
  signInView,
} from "./views/sign-in.js";
import { walksView } from "./views/walks.js";
import { wearersView } from "./views/wearers.js";

/** @type {[address: RegExp, section: string, view: Function][]} */
const ROUTES = [
  [/^\/?$/, "patients", patientsView],
  [/^\/patients\/([^/]+)$/, "patients", patientView],
  [/^\/patients\/([^/]+)\/walks$/, "patients", walksView],
  [/^\/patients\/([^/]+)\/walks\/(\d+)\/report$/, "patients", reportView],
  [/^\/patients\/([^/]+)\/days\/([\d-]+)\/report$/, "patients", dayReportView],
  [/^\/patients\/([^/]+)\/comparison$/, "patients", comparisonView],
  [/^\/alerts\/(\d+)$/, "patients", alertView],
  [/^\/devices$/, "devices", devicesView],
  [/^\/devices\/([^/]+)$/, "devices", deviceView],
  [/^\/wearers$/, "devices", wearersView],
  [/^\/gateways$/, "gateways", gatewaysView],
  [/^\/administration(?:\/([^/]+))?$/, "administration", administrationView],
  [/^\/account$/, "account", accountView],
];

const view = byId("view");
const offline = byId("offline");
/** The browser's tabs share one session, so each tells the others when that changes hands. */
const tabs = new BroadcastChannel("solebase-session");
let signedIn = new AbortController();

function leave() {
  for (const dialog of document.querySelectorAll("dialog")) dialog.remove();
  return endView();
}

function showNavigation(section) {
  const { principal } = session;
  byId("sections").hidden = !principal;
  byId("sign-out").hidden = !principal;
  byId("administration").hidden = !isAdmin();
  byId("my-account").hidden = !principal?.account;
  byId("my-account").textContent = principal?.account ? principal.name : "";
  for (const link of document.querySelectorAll("#top a[data-section]")) {
    const name = link.getAttribute("data-section");
    link.ariaCurrent = name === section ? "page" : null;
    if (name === "patients") link.textContent = ownPatient() ? "My page" : "Patients";
    if (name === "gateways") link.toggleAttribute("hidden", Boolean(ownPatient()));
  }
}

/** Forget who was signed in to this tab, and all that they were shown. */
function forget(token) {
  leave();
  setToken(token);
  signedIn.abort();
  signedIn = new AbortController();
  session.onConnected(true);
  showNavigation();
  byId("toast").replaceChildren();
  fill(view, loading());
}

function showForm(content) {
  document.title = "Sign in · Solebase";
  fill(view, content).querySelector("a, input:not([hidden], [readonly])")?.focus();
}

async function showSignIn(reason) {
  forget();
  const options = await get("v1/sign-in").catch(() => ({ has_administrator: true, passwords: true }));
  showForm(signInView(options, reason, proceed));
}

/** Go on from a form. The admin token leads to making the first administrator, while there is none. */
async function proceed({ withToken }) {
  if (withToken) {
    const answers = Promise.all([get("v1/token"), get("v1/sign-in")]);
    const [principal, options] = await answers.catch(() => []);
    if (principal?.role === "admin" && !options.has_administrator && !options.single_sign_on) {
      return showForm(firstAdministratorView(proceed));
    }
  }
  if (!hasToken()) tabs.postMessage("signed in");
  show();
}

async function signOut() {
  const hadSession = Boolean(session.principal?.account);
  forget();
  history.replaceState(null, "", "#/");
  askProviderAgain(true);
  // A tab with a token ends the browser's session too, or a reload would show that.
  const ended = await call("DELETE", "v1/session").then(
    () => true,
    (error) => error.status === 401,
  );
  tabs.postMessage("signed out");
  if (session.principal || hasToken()) return;
  showSignIn(ended || !hadSession ? "" : "The gateway could not end your session. Close the browser before you leave.");
}

function sessionOver() {
  askProviderAgain(true);
  showSignIn("Your session has ended. Sign in again.");
}

async function signIn() {
  const principal = await get("v1/token");
  if (["device", "relay", "gateway"].includes(principal.role)) {
    showSignIn(`That is a ${principal.role}'s token. Use your own.`);
    return;
  }
  session.catalog = await get("dashboard/terms");
  session.principal = principal;
  if (!principal.account) return;
  askProviderAgain(false);
  watchSession(principal.account, byId("ending"), signedIn.signal, sessionOver);
}

async function showLink(secret) {
  forget();
  const signal = endView();
  try {
    const form = await linkView(secret, proceed);
    if (!signal.aborted) showForm(form);
  } catch (error) {
    if (!signal.aborted) showSignIn(error.message);
  }
}

async function show() {
  const [, given, value] = /^#(token|password|refused)=([^&]*)/.exec(location.hash) ?? [];
  if (given) history.replaceState(null, "", "#/");
  if (given === "password") return showLink(value);
  if (given === "refused") {
    askProviderAgain(true);
    return showSignIn(REFUSALS.get(value));
  }
  if (given === "token") forget(new URLSearchParams(`token=${value}`).get("token"));
  const signal = leave();
  const [address, search] = location.hash.slice(1).split("?");
  const [pattern, section, makeView] = ROUTES.find(([route]) => route.test(address)) ?? [];
  fill(view, loading());
  try {
    if (!session.principal) await signIn();
    if (signal.aborted) return;
    showNavigation(section);
    const parts = (pattern?.exec(address) ?? []).slice(1).filter(Boolean).map(decodeURIComponent);
    const content = makeView ? await makeView({ signal, search: new URLSearchParams(search) }, ...parts) : notFound();
    if (signal.aborted) return;
    // No patient's name goes into the browser's history.
    document.title = `${capital(section ?? "Not found")} · Solebase`;
    fill(view, content).focus({ preventScroll: true });
    session.onConnected(true);
    scrollTo(0, 0);
    view.querySelector("[data-scroll-here]")?.scrollIntoView();
  } catch (error) {
    if (signal.aborted) return;
    if (error.status === 401) showSignIn();
    else fail(error, signal);
  }
}

function notFound(reason = "There is no such page.") {
  return h("section.card", empty("Not found", reason, h("a.button", { href: "#/" }, "Go to the patients")));
}

function fail(error, signal) {
  if (error.status === undefined) console.error(error);
  if (error.status === 0) setTimeout(() => signal.aborted || show(), 3000);
  const retry = action("button", "Try again", show);
  fill(
    view,
    error.status === 404
      ? notFound(error.message)
      : h("section.card", empty("This cannot be shown", error.message, retry)),
  );
}

session.onSignedOut = () => {
  if (hasToken()) showSignIn(session.principal ? "Your token has ended. Sign in again." : "That token is not valid.");
  else if (session.principal) sessionOver();
};
tabs.onmessage = () => {
  if (hasToken() || !session.principal) return;
  forget();
  show();
};
session.onWarnings = (warnings) => toast(warnings.join(" "));
session.onConnected = (connected, reason = "") => {
  if (!connected && offline.hidden) {
    offline.textContent = `Disconnected from the gateway since ${new Date().toLocaleTimeString("en-GB")}. ${reason && `${reason} `}What you see may be out of date. Trying again…`;
  }
  offline.hidden = connected;
};
byId("sign-out").addEventListener("click", signOut);
addEventListener("hashchange", show);
watchHealth(byId("health"));
const before = pageToReturnTo();
if (before && location.hash === "#/") history.replaceState(null, "", before);
show();
