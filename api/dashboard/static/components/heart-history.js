// A patient's heart rates of any day or period, whichever sensor took them.

import { get, path, query } from "../api.js";
import { card, empty, facts, fill, h, toastError } from "../dom.js";
import { count, dayAfter, dayOf, longDay, moment, wallClock } from "../format.js";
import { ask, field, input } from "./dialog.js";
import { rateFigure } from "./waveform.js";

function figures(minutes) {
  const rates = minutes.map((minute) => minute.heart_rate_bpm);
  const bpm = (rate) => `${Math.round(rate)} bpm`;
  return facts([
    ["Lowest minute", bpm(Math.min(...rates))],
    ["Mean", bpm(rates.reduce((sum, rate) => sum + rate) / rates.length)],
    ["Highest minute", bpm(Math.max(...rates))],
    [
      "Measured",
      `${count(rates.length, "minute")}, by ${[...new Set(minutes.map(({ device }) => device))].join(", ")}`,
    ],
  ]);
}

/** It opens on the latest day with a heart rate, and stays empty for a patient who has none. */
export function heartHistoryPanel(getPatient) {
  const element = h("div.contents");
  /** @type {{since: string, until: string} | null} Both are on the patient's own clock. */
  let chosen = null;
  let loads = 0;

  const read = (period) => get(path`v1/patients/${getPatient().id}/heart` + query(period));
  const wholeDay = (day) => ({ since: day, until: dayAfter(day, 1) });
  const dayAt = (time) => wholeDay(dayOf(time, getPatient().timezone));

  async function choose(period) {
    const thisLoad = ++loads;
    const record = await read(period);
    if (thisLoad !== loads) return;
    chosen = period;
    draw(period, record);
  }

  function askForPeriod({ since, until }) {
    const time = (name, value) =>
      input(name, {
        type: "datetime-local",
        required: true,
        value: wallClock(value, getPatient().timezone).slice(0, 16),
      });
    ask({
      title: "Heart rates of a period",
      body: [field("From", time("since", since)), field("To", time("until", until), "At most 25 hours later.")],
      confirm: "Show",
      submit: choose,
    });
  }

  function controls(period, record) {
    const go = (next) => choose(next).catch(toastError);
    const step = (time, label, sign) =>
      h(
        "button",
        { "aria-label": label, "aria-disabled": !time && "true", onclick: () => time && go(dayAt(time)) },
        sign,
      );
    const onchange = ({ target }) => target.value > "1980" && go(wholeDay(target.value));
    return [
      h(
        "div.joined",
        step(record.earlier, "Earlier heart rates", "‹"),
        h("input", {
          type: "date",
          "aria-label": "Date of the heart rates",
          value: period.since.slice(0, 10),
          onchange,
        }),
        step(record.later, "Later heart rates", "›"),
      ),
      h("button", { onclick: () => askForPeriod(record) }, "Period"),
    ];
  }

  function draw(period, record) {
    const zone = getPatient().timezone;
    const minutes = record.minutes.filter((minute) => minute.heart_rate_bpm !== null);
    const when = period.since.includes("T")
      ? `${moment(record.since, zone)} to ${moment(record.until, zone)}`
      : longDay(period.since);
    const body = minutes.length
      ? [h("p.muted", when), rateFigure(minutes, zone), figures(minutes)]
      : empty("No heart rate", `None was measured: ${when}.`);
    fill(element, card("Heart rates by day", controls(period, record), body));
  }

  async function load() {
    const thisLoad = ++loads;
    let period = chosen ?? dayAt(Date.now());
    let record = await read(period);
    if (!chosen && !record.minutes.length) {
      if (!record.earlier) return;
      period = dayAt(record.earlier);
      record = await read(period);
    }
    if (thisLoad === loads) draw(period, record);
  }

  return { element, load };
}
