// The wearer's beat clusters, the picked beat and those like it, and corrections to their labels.

import { TITLES } from "./catalogue.js";
import { nowS } from "./connection.js";
import { KeyedList, byId, fromTemplate, setText, toast } from "./dom.js";
import { request } from "./requests.js";
import { drawBeat, valueRange } from "./signal.js";
import { Surface, rangeOf } from "./surface.js";
import { capitalised, clock } from "./words.js";

const ASK_EVERY_S = 4;
const SIMILAR_COUNT = 12;
const spanAround = (t) => [t - 0.3, t + 0.5];

export class Teaching {
  #name;
  #trace;
  #paper;
  #clusters = [];
  #similar = [];
  #askedS = -Infinity;
  #isAsking = false;
  #clusterList = new KeyedList(byId("clusters"), (cluster) => this.#clusterCard(cluster));
  #similarList = new KeyedList(byId("similar"), (beat) => this.#similarCard(beat));

  constructor(name, trace, paper) {
    this.#name = name;
    this.#trace = trace;
    this.#paper = paper;
    const buttons = labelButtons((label) => this.#correct(label, { t: paper.picked.t }));
    byId("beat")
      .querySelector(".labels")
      .replaceChildren(...buttons);
    byId("find-similar").onclick = () => this.#findSimilar(paper.picked);
  }

  refresh(isLive) {
    if (isLive && this.#trace.main?.kind === "ecg" && nowS() - this.#askedS > ASK_EVERY_S) this.#ask();
    this.#showPicked(this.#paper.picked);
    this.#showSimilar();
    this.#showClusters();
  }

  async #ask() {
    if (this.#isAsking) return;
    this.#isAsking = true;
    this.#askedS = nowS();
    // The header already tells of a lost connection, and the next round asks again.
    this.#clusters = await request("clusters", this.#name).catch(() => this.#clusters);
    this.#isAsking = false;
  }

  async #correct(label, target) {
    try {
      await request("feedback", this.#name, { label, ...target });
      toast(`Labelled ${TITLES.beat[label].toLowerCase()}. Later beats like it will follow.`);
      this.#askedS = -Infinity;
    } catch (error) {
      toast(`Not corrected: ${error.message}`);
    }
  }

  async #findSimilar({ t }) {
    try {
      this.#similar = await request("similar_beats", this.#name, { t, count: SIMILAR_COUNT });
      if (this.#similar.length === 0) toast("There are no other beats yet.");
    } catch (error) {
      toast(capitalised(error.message));
    }
  }

  #showPicked(beat) {
    byId("beat").hidden = !beat;
    byId("beat-hint").hidden = Boolean(beat);
    if (!beat) {
      this.#similar = [];
      return;
    }
    const facts = [
      `${TITLES.beat[beat.label] ?? "Unlabelled"} beat at ${clock(beat.t)}`,
      beat.rrMs !== null && `RR ${Math.round(beat.rrMs)} ms`,
      beat.cluster !== null && `cluster ${beat.cluster}`,
    ];
    setText(byId("beat"), ".facts", facts.filter(Boolean).join(" · "));
    markLabel(byId("beat"), beat.label);
  }

  #similarCard({ t }) {
    const card = fromTemplate("similar-beat");
    card.querySelector("button").onclick = () => {
      const beat = this.#trace.beatAt(t);
      if (beat && t > this.#trace.startT) this.#paper.pick(beat);
      else toast("That beat's signal is no longer held.");
    };
    return card;
  }

  #showSimilar() {
    const chunks = this.#trace.main?.chunks ?? [];
    const ranges = this.#similar.map(({ t }) => valueRange(chunks, spanAround(t), 0.5));
    const shared = rangeOf(ranges.filter(Boolean), 0.5);
    this.#similarList.show(
      this.#similar,
      ({ t }) => t,
      (card, { t, label: found, distance }) => {
        const label = this.#trace.beatAt(t)?.label ?? found;
        setText(card, ".facts", `${label} · ${clock(t)}`);
        card.title = `Distance ${distance.toFixed(2)}`;
        const surface = new Surface(card.querySelector("canvas"));
        if (shared && t > this.#trace.startT)
          drawBeat(surface, chunks, spanAround(t), shared, label);
        else surface.excuse("Not held");
      },
    );
  }

  #clusterCard({ cluster }) {
    const card = fromTemplate("cluster");
    const labels = card.querySelector(".labels");
    labels.ariaLabel = `Label of cluster ${cluster}`;
    labels.append(...labelButtons((label) => this.#correct(label, { cluster })));
    return card;
  }

  #showClusters() {
    const clusters = this.#clusters.toSorted((a, b) => a.cluster - b.cluster);
    const rangeUv = rangeOf(
      clusters.map((each) => each.waveform_uv),
      500,
    );
    this.#clusterList.show(
      clusters,
      ({ cluster }) => cluster,
      (card, each) => {
        const { cluster, count, label, taught, fs, waveform_uv: uv } = each;
        const beats = `${count.toLocaleString()} ${count === 1 ? "beat" : "beats"}`;
        setText(card, ".kind", TITLES.beat[label]);
        setText(card, ".facts", `Cluster ${cluster} · ${beats}${taught ? " · taught" : ""}`);
        markLabel(card, label);
        const chunk = { t: 0, endT: uv.length / fs, fs, values: uv.map((value) => value / 1000) };
        const rangeMv = rangeUv.map((value) => value / 1000);
        drawBeat(
          new Surface(card.querySelector("canvas")),
          [chunk],
          [0, chunk.endT],
          rangeMv,
          label,
        );
      },
    );
  }
}

function labelButtons(onChoose) {
  return Object.entries(TITLES.beat).map(([label, name]) =>
    Object.assign(document.createElement("button"), {
      textContent: label,
      title: name,
      ariaLabel: name,
      onclick: () => onChoose(label),
    }),
  );
}

function markLabel(parent, label) {
  for (const button of parent.querySelectorAll(".labels button")) {
    button.ariaPressed = button.textContent === label;
  }
}
