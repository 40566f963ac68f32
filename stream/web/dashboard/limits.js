// One wearer's own limits: what the stream view says of them, and the form that changes them.

import { ALERT_KINDS, PROFILES } from "./catalogue.js";
import { nowS } from "./connection.js";
import { openDialog } from "./dialog.js";
import { byId, fromTemplate, setText, toast } from "./dom.js";
import { request } from "./requests.js";
import { dayAndClock, spelledOut } from "./words.js";

const RETRY_S = 5;

const COMMON = {
  profile: { title: "Profile", options: PROFILES },
  tachycardia_bpm: { title: "Tachycardia above", unit: "bpm" },
  bradycardia_bpm: { title: "Bradycardia below", unit: "bpm" },
  pause_s: { title: "Pause from", unit: "s" },
};
const OTHERS = {
  tachycardia_s: { title: "Tachycardia after", unit: "s" },
  bradycardia_s: { title: "Bradycardia after", unit: "s" },
  resting_margin_bpm: { title: "Margin at rest", unit: "bpm" },
  exercise_margin_bpm: { title: "Margin in exercise", unit: "bpm" },
  asystole_s: { title: "Asystole from", unit: "s" },
  vt_beats: { title: "VT from", unit: "beats", step: 1 },
  vt_bpm: { title: "VT above", unit: "bpm" },
  svt_bpm: { title: "SVT above", unit: "bpm" },
  pvcs_per_minute: { title: "Frequent PVCs", unit: "per min", step: 1 },
  signal_lost_s: { title: "Signal lost after", unit: "s" },
  poor_signal_s: { title: "Poor signal after", unit: "s" },
  st_protocol: { title: "ST protocol", options: ["A", "B", "C", "off"] },
};

export class Limits {
  #name;
  #signal;
  #dueS = 0;
  #isAsking = false;
  #wasLive = false;

  constructor(station, name, signal) {
    this.#name = name;
    this.#signal = signal;
    byId("set-limits").onclick = () => this.#edit();
    station.listen(({ type, stream }) => {
      if (type === "connected" || (type === "limits" && stream === name)) this.#dueS = 0;
    }, signal);
  }

  async refresh(isLive) {
    // Own limits lapse with their stream.
    if (isLive !== this.#wasLive) this.#dueS = 0;
    this.#wasLive = isLive;
    if (this.#isAsking || nowS() < this.#dueS) return;
    this.#isAsking = true;
    this.#dueS = Infinity;
    try {
      this.#show(await request("limits", this.#name));
    } catch (error) {
      if (isLive) this.#dueS = nowS() + RETRY_S;
      this.#tell(isLive ? `The limits are not known: ${error.message}` : "", "");
    }
    this.#isAsking = false;
  }

  #show(limits) {
    const {
      profile,
      bradycardia_bpm: low,
      tachycardia_bpm: high,
      alerts_off: off,
    } = limits.effective;
    const kinds = off.map((kind) => spelledOut(kind)).join(", ");
    const summary = [`Limits ${low} to ${high} bpm`, `${profile} profile`, lastChange(limits)];
    this.#tell(kinds && `Alerts off: ${kinds}`, summary.filter(Boolean).join(" · "));
  }

  #tell(warning, summary) {
    if (this.#signal.aborted) return;
    setText(document, "#alerts-off", warning);
    setText(document, "#limits", summary);
  }

  async #edit() {
    try {
      openForm(this.#name, await request("limits", this.#name), (limits) => this.#show(limits));
    } catch (error) {
      toast(`No limits to show: ${error.message}`);
    }
  }
}

function lastChange({ by, t }) {
  return t ? `last changed${by ? ` by ${by}` : ""} at ${dayAndClock(t)}` : "";
}

function openForm(name, limits, onSaved) {
  const { own, effective } = limits;
  const form = openDialog("limits-dialog", name, async (_, button) => {
    const isReset = button?.value === "reset";
    const changes = isReset
      ? Object.fromEntries(Object.keys(own).map((setting) => [setting, null]))
      : changesIn(form, limits);
    if (Object.keys(changes).length === 0) return;
    onSaved(await request("set_limits", name, { changes }));
    toast(`The limits of ${name} are ${isReset ? "back at their defaults" : "changed"}.`);
  });
  const fields = (group) => Object.entries(group).map((each) => field(...each, limits));
  form.querySelector(".common").append(...fields(COMMON));
  form.querySelector(".others").append(...fields(OTHERS));
  form.querySelector("details").open = Object.keys(OTHERS).some((setting) => setting in own);
  for (const kind of new Set([...ALERT_KINDS, ...effective.alerts_off])) {
    const label = fromTemplate("alert-switch");
    Object.assign(label.querySelector("input"), {
      value: kind,
      checked: effective.alerts_off.includes(kind),
    });
    setText(label, "span", spelledOut(kind));
    form.querySelector(".kinds").append(label);
  }
  const changed = lastChange(limits);
  setText(form, ".changed", changed && `They were ${changed}.`);
  form.querySelector("[value=reset]").hidden = Object.keys(own).length === 0;
  form.elements.profile.focus();
}

/** It is empty unless the wearer has a value of their own. */
function field(name, { title, unit, options, step = "any" }, { own, effective }) {
  const label = document.createElement("label");
  const control = document.createElement(options ? "select" : "input");
  const usual = name in own ? "Default" : `Default: ${effective[name]}`;
  if (options) control.append(new Option(usual, ""), ...options.map((each) => new Option(each)));
  else Object.assign(control, { type: "number", step, placeholder: usual });
  Object.assign(control, { name, value: own[name] ?? "" });
  label.append(unit ? `${title} (${unit})` : title, control);
  return label;
}

/** Only what the reader changed is sent, so that another reviewer's change is not undone. */
function changesIn(form, { own, effective }) {
  const changes = {};
  for (const name of Object.keys({ ...COMMON, ...OTHERS })) {
    const { value, type } = form.elements[name];
    const wanted = value === "" ? null : type === "number" ? Number(value) : value;
    if (wanted !== (own[name] ?? null)) changes[name] = wanted;
  }
  const off = new FormData(form).getAll("alerts_off");
  if (String(off.toSorted()) !== String(effective.alerts_off.toSorted())) changes.alerts_off = off;
  return changes;
}
