// A patient's own sites: the card that lists them, and the dialog in which one is pointed at.

import { get, mayChange, path } from "../api.js";
import { card, fill, h } from "../dom.js";
import { amend, merger, placeIn } from "../edits.js";
import { capital, count } from "../format.js";
import { ask, field, input } from "./dialog.js";
import { colourOf, placeOn, siteRing, soleDrawing } from "./sole.js";

/** In foot lengths, for an arrow key alone and with Shift. */
const [STEP, LONG_STEP] = [0.01, 0.05];
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const FIRST_PLACE = { x: 0, y: 0.7 };

export const loadSoles = (patient) => get(path`dashboard/patients/${patient}/soles`);
const isSame = (one, other) => one.id === other.id && one.foot === other.foot;

const changeSites = (patient, change) => amend(path`v1/patients/${patient.id}`, change);

/** As `sensors_at` in pipelines/gait/sites.py, so that the dialog answers while the pointer moves. */
function coveredBy({ sole, reach, radius }, { x, y }) {
  const distances = sole.sensors.map((at) => Math.hypot(at[0] - x, at[1] - y));
  const furthest = Math.min(...distances) + 2 * radius + 1e-9;
  return distances.flatMap((distance, sensor) => (distance <= Math.min(reach[sensor], furthest) ? [sensor] : []));
}

function placeText({ foot, x, y }) {
  const across = Math.round(100 * Math.abs(x));
  const side = across ? `${across} % ${x < 0 ? "medial" : "lateral"}` : "on the midline";
  return `${capital(foot)} foot, ${Math.round(100 * y)} % from the heel, ${side}`;
}

function coverageText(insole, place) {
  if (!insole.layout) return "No insole has been on this foot yet.";
  if (!insole.reach.length) return "The places of the insole's sensors are unknown, so it will have no figures.";
  const sensors = coveredBy(insole, place).length;
  return sensors
    ? `Measured by ${count(sensors, "sensor")} of ${insole.layout}.`
    : `No sensor of ${insole.layout} covers this place, so it will have no figures.`;
}

/** Keep a place inside the outline, and round it as it is stored. */
function onSole({ outline }, x, y) {
  const along = Math.min(Math.max(y, 0), 1);
  const edges = outline.flatMap(([x0, y0], at) => {
    const [x1, y1] = outline.at(at - 1);
    return y0 > along !== y1 > along ? [x0 + ((x1 - x0) * (along - y0)) / (y1 - y0)] : [];
  });
  const across = Math.min(Math.max(x, Math.min(...edges, 0.5), -0.5), Math.max(...edges, -0.5), 0.5);
  return { x: Math.round(1000 * across) / 1000, y: Math.round(1000 * along) / 1000 };
}

/** Both soles, to point at. `place()` gives what was chosen, or null. */
function solePicker({ feet }, others, first) {
  let place = first;
  const said = h("p.place", { role: "status" });
  const redraws = [];

  function choose(foot, x, y) {
    place = { foot, ...onSole(feet[foot].sole, x, y) };
    show();
  }

  function show() {
    for (const redraw of redraws) redraw();
    if (!place) return fill(said, "Point at the site, or move to a sole and use the arrow keys.");
    const insole = feet[place.foot];
    const covered = !insole.layout || coveredBy(insole, place).length > 0;
    return fill(said, `${placeText(place)}. `, h(covered ? "span" : "b.uncovered", coverageText(insole, place)));
  }

  function figure([foot, insole]) {
    const { sole, peaks, radius } = insole;
    const top = Math.max(...peaks, 1e-9);
    const mirror = foot === "left" ? -1 : 1;
    const point = (event) => {
      const screen = pad.querySelector("svg").getScreenCTM().inverse();
      const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(screen);
      choose(foot, (mirror * x) / 100, 1 - y / 100);
    };
    const onpointerdown = (event) => {
      pad.setPointerCapture(event.pointerId);
      point(event);
    };
    const onpointermove = (event) => pad.hasPointerCapture(event.pointerId) && point(event);
    const onkeydown = (event) => {
      if (!(event.key in ARROWS)) return;
      event.preventDefault();
      if (place?.foot !== foot) return choose(foot, (place ?? FIRST_PLACE).x, (place ?? FIRST_PLACE).y);
      const [right, up] = ARROWS[event.key].map((way) => way * (event.shiftKey ? LONG_STEP : STEP));
      choose(foot, place.x + mirror * right, place.y + up);
    };
    const label = `${capital(foot)} sole. The arrow keys move the site.`;
    const events = { onpointerdown, onpointermove, onkeydown };
    const pad = h("div.pad", { tabindex: 0, role: "application", "aria-label": label, ...events });
    redraws.push(() => {
      const covered = place?.foot === foot ? coveredBy(insole, place) : [];
      const cell = (sensor) => ({
        fill: colourOf((peaks[sensor] ?? 0) / top),
        mark: covered.includes(sensor) ? "read" : "rebuilt",
      });
      const drawing = soleDrawing(sole, foot, `${capital(foot)} sole`, cell);
      const ring = (site, kind) => siteRing(placeOn(sole, foot)([site.x, site.y]), radius, site.name, kind);
      drawing.append(...others.filter((site) => site.foot === foot).map((site) => ring(site, "other")));
      if (place?.foot === foot) drawing.append(ring(place, "chosen"));
      pad.replaceChildren(drawing);
    });
    return h("figure", pad, h("figcaption", capital(foot)));
  }

  const element = h("div.picker", h("div.pair", Object.entries(feet).map(figure)), said);
  show();
  return { element, place: () => place };
}

/** Mark a new site or, given one, move or rename it. It keeps its id, and so its limits. */
function markSite(patient, soles, site, done) {
  const others = patient.sites.filter((one) => one !== site);
  const picker = solePicker(soles, others, site);
  const entered = ({ name, foot, x, y }) => ({ name, place: { foot, x, y } });
  const merge = site && merger(entered(site));

  function withChanged(sites, marked) {
    const at = placeIn(sites, (one) => isSame(one, site));
    const { name, place } = merge(entered(sites[at]), entered(marked));
    // The two feet may share an id, and then share the name.
    const renamed = sites.map((one) => (one.id === site.id ? { ...one, name } : one));
    return renamed.with(at, { ...renamed[at], ...place });
  }

  ask({
    title: site ? "Change a site" : "Mark a site",
    body: [
      field("Name", input("name", { required: true, maxlength: 60, value: site?.name, placeholder: "Healed ulcer" })),
      picker.element,
      h("small", "The patient can read the name."),
      h("small", "The soles are seen from above, with the big toes inward. Stored walks get its figures too."),
    ],
    confirm: site ? "Save" : "Mark site",
    submit: async ({ name }) => {
      if (!picker.place()) throw new Error("Point at the site on one of the soles.");
      const { foot, x, y } = picker.place();
      const marked = { name: name.trim(), foot, x, y };
      await changeSites(patient, ({ sites }) => ({ sites: site ? withChanged(sites, marked) : [...sites, marked] }));
      done();
    },
  });
}

function removeSite(patient, site, done) {
  const isAbout = (limit) => limit.metric.replace(/_(peak|pti|contact_s|load)$/, "") === site.id;
  const goesWith = (left) => (limit) =>
    isAbout(limit) && (limit.foot === site.foot || !left.some((one) => one.id === site.id));
  const limits = patient.limits.filter(goesWith(patient.sites.filter((one) => one !== site))).length;
  const lost = limits ? `its figures, its alerts and ${count(limits, "limit")}` : "its figures";
  ask({
    title: "Remove this site",
    body: h("p", `${site.name} is removed with ${lost}. The walks stay, so it can be marked again.`),
    confirm: "Remove",
    danger: true,
    submit: () =>
      changeSites(patient, (stored) => {
        const sites = stored.sites.filter((one) => !isSame(one, site));
        return { sites, limits: stored.limits.filter((limit) => !goesWith(sites)(limit)) };
      }).then(done),
  });
}

export function sitesCard(patient, soles, refresh) {
  const item = (site) => {
    const problem = soles.uncovered.find((one) => isSame(one, site));
    const note = problem
      ? h("small.uncovered", `${problem.reason} It has no figures.`)
      : h("small", coverageText(soles.feet[site.foot], site));
    const button = (label, open) => h("button.quiet", { "aria-label": `${label} ${site.name}`, onclick: open }, label);
    return h(
      "li",
      h("div", h("span", site.name), h("small", placeText(site)), note),
      mayChange() &&
        h(
          "div.controls",
          button("Change", () => markSite(patient, soles, site, refresh)),
          button("Remove", () => removeSite(patient, site, refresh)),
        ),
    );
  };
  return card(
    "Sites",
    mayChange() && h("button", { onclick: () => markSite(patient, soles, null, refresh) }, "Mark a site"),
    patient.sites.length
      ? h("ul.items.sites", patient.sites.map(item))
      : h(
          "p.muted",
          mayChange()
            ? "Mark a place of this patient's own, such as a healed ulcer, to follow its pressure."
            : "None is marked.",
        ),
  );
}
