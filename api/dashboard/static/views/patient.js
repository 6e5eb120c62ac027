// One patient: the alerts, the evidence, and how far to trust it.

import { all, get, listen, mayChange, path, session, throttle } from "../api.js";
import { activityPanel } from "../components/activity.js";
import { alertHistory } from "../components/alert-history.js";
import { alertList } from "../components/alerts.js";
import { bandPanel } from "../components/band.js";
import { conditionOf } from "../components/device-cards.js";
import { addDevice } from "../components/device-forms.js";
import { eventsPanel, NOTABLE } from "../components/events.js";
import { exportPatient } from "../components/export.js";
import { heartHistoryPanel } from "../components/heart-history.js";
import { checksNotice, limitsCard, uncheckedOf, uncheckedText } from "../components/limits.js";
import { livePanel } from "../components/live.js";
import { editPatient } from "../components/patient-forms.js";
import { prescriptionsCard } from "../components/prescriptions.js";
import { recordingItem } from "../components/recordings.js";
import { loadSoles, sitesCard } from "../components/sites.js";
import { summaryPanel } from "../components/summary.js";
import { episodesCard } from "../components/sustained.js";
import { trendPanel } from "../components/trends.js";
import { uploadRecording } from "../components/upload.js";
import { changesCard } from "../components/verdicts.js";
import { waveformPanel } from "../components/waveform.js";
import { action, card, empty, fill, h } from "../dom.js";
import { chargeOf, dayOf, kindOf, percent, timeAgo } from "../format.js";

/** Return the id of the patient who is signed in: someone who may only read, and only one record. */
export function ownPatient() {
  const { role, patients } = /** @type {any} */ (session.principal ?? {});
  return role === "read-only" && patients?.length === 1 ? patients[0] : null;
}

function heading(patient, refresh, uploaded) {
  // Several alerts may push the notice of this off the first screen.
  const unchecked =
    patient.alerts.length > 1 &&
    uncheckedOf(patient).length > 0 &&
    h("span.unmet", ` · ${uncheckedText(patient).title}`);
  return [
    h(
      "div",
      !ownPatient() && h("a.back", { href: "#/" }, "Patients"),
      h("h1", patient.name),
      h("p.lead", `${patient.id} · Times in ${patient.timezone}`, patient.behind && " · Summarising…", unchecked),
    ),
    h(
      "div.controls",
      mayChange() && h("button", { onclick: () => uploadRecording(patient, uploaded) }, "Upload a recording"),
      h("button", { onclick: () => exportPatient(patient) }, "Export"),
      mayChange() && h("button", { onclick: () => editPatient(patient, refresh) }, "Settings"),
    ),
  ];
}

function sourcesCard(patient, devices, uploads, refresh) {
  const shoe = (device) => {
    const charge = chargeOf(device) !== null && ` · Battery ${percent(chargeOf(device))}`;
    const link = h("a", { href: path`#/devices/${device.id}` }, `${kindOf(device)}: ${device.id}`);
    return h("li", h("div", link, h("small", conditionOf(device), charge, " · Last seen ", timeAgo(device.last_seen))));
  };
  const items = [...devices.map(shoe), ...uploads.map((upload) => recordingItem(patient, upload, refresh))];
  return card(
    "Devices and recordings",
    mayChange() && action("button", "Register a device", () => addDevice(patient.id, refresh)),
    items.length
      ? h("ul.items", items)
      : empty("No device yet", mayChange() && "Register a new one, or hand one over from its own page."),
  );
}

/** On a phone the page is many screens long, and these lead to its parts. */
function shortcuts(parts) {
  const link = ([name, element]) => {
    const onclick = (event) => {
      event.preventDefault();
      const first = element.matches(".card") ? element : element.querySelector(".card");
      first.tabIndex = -1;
      first.focus({ preventScroll: true });
      first.scrollIntoView();
    };
    return h("a", { href: location.hash, onclick }, name);
  };
  return h("nav.shortcuts", { "aria-label": "On this page" }, Object.entries(parts).map(link));
}

export async function patientView({ signal, search }, id) {
  const route = path`v1/patients/${id}`;
  const [head, alerts, side] = [h("header.page"), h("div.contents"), h("div.stack")];
  const sources = h("div.contents");
  const history = alertHistory(id);
  const events = eventsPanel(`${route}/events`, { kind: NOTABLE });
  let patient = await get(route);
  const summary = summaryPanel(() => patient, search);
  const trends = trendPanel(() => patient, summary.showDay);
  const bands = bandPanel(() => patient);
  const live = livePanel(signal);
  const [activity, waveforms] = [activityPanel(() => patient), waveformPanel(() => patient, signal)];
  const hearts = heartHistoryPanel(() => patient);
  const walking = h(
    "div.contents",
    bands.element,
    summary.element,
    trends.element,
    card("Latest stride", null, live.element),
  );
  let motionSensors = [];

  async function loadPatient() {
    const [found, assignments, uploads, soles] = await Promise.all([
      get(route),
      all(`${route}/assignments`),
      all(`${route}/recordings`),
      loadSoles(id),
    ]);
    const devices = await Promise.all(found.devices.map((device) => get(path`v1/devices/${device}`)));
    const withSole = async (device) => [device, await get(path`dashboard/devices/${device.id}/sole`)];
    const changed = await Promise.all(devices.filter((device) => device.load_changes?.length).map(withSole));
    const episodes = await episodesCard(found);
    await Promise.all([events.load(found.timezone), history.load(found.timezone)]);
    patient = found;
    fill(
      head,
      heading(patient, load, (upload) => summary.showDay(dayOf(upload.start, patient.timezone)).then(load)),
    );
    fill(alerts, alertList(patient.alerts, load), checksNotice(patient), changesCard(changed, load));
    fill(side, limitsCard(patient, devices, load), episodes, prescriptionsCard(patient, devices, load));
    fill(sources, sitesCard(patient, soles, load), sourcesCard(patient, devices, uploads, load));
    const worn = (kind) =>
      assignments.filter(
        (one) => !one.ended && devices.some((device) => device.id === one.device && device.kind === kind),
      );
    live.watch(worn("insole"));
    await waveforms.watch(worn("waveform"), assignments);
    motionSensors = devices.filter((device) => device.kind === "motion");
    walking.hidden = devices.length > 0 && !worn("insole").length && !patient.last_walk;
  }

  async function load() {
    await loadPatient();
    await Promise.all([summary.load(), bands.load(), trends.load(), activity.load(motionSensors), hearts.load()]);
  }

  await load();
  const showIfErased = (error) =>
    error.status === 404 && !signal.aborted ? dispatchEvent(new Event("hashchange")) : Promise.reject(error);
  const reload = throttle(() => load().catch(showIfErased), 4000, signal);
  const reloadActivity = throttle(() => activity.load(motionSensors), 8000, signal);
  const reloadHearts = throttle(hearts.load, 30_000, signal);
  const onWaveform = (device) => [waveforms.onWindow(device), reloadHearts()];
  const handlers = {
    stride: live.onStride,
    window: (device, { type }) => (type === "motion" ? reloadActivity() : onWaveform(device)),
  };
  const kind = ["stride", "window", "alert", "summary", "patient", "device"];
  listen({ patient: id, kind }, signal, (event, data) => (handlers[event] ?? reload)(data.device, data.result));
  return [
    head,
    !walking.hidden &&
      shortcuts({
        Walking: summary.element,
        Trends: trends.element,
        Limits: side,
        Sites: sources,
        Events: events.element,
      }),
    h(
      "div.stack",
      alerts,
      walking,
      activity.element,
      waveforms.element,
      hearts.element,
      h("div.columns", side, h("div.stack", sources, history.element, events.element)),
    ),
  ];
}
