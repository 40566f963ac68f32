// Every alert that the page holds, active and past.

import { downloadCsv } from "./csv.js";
import { byId, setText } from "./dom.js";
import { EpisodeList } from "./episode-list.js";
import { spelledOut } from "./words.js";

const PAGE_SIZE = 25;

const FILTERS = {
  all: () => true,
  active: ({ endT }) => endT === null,
  past: ({ endT }) => endT !== null,
  unacknowledged: ({ acknowledgement }) => !acknowledgement,
  high: ({ priority }) => priority === "high",
};

export class AlertsView {
  #episodes;
  #list = new EpisodeList(byId("all-alerts"), { withStrips: true });
  #limit = PAGE_SIZE;

  constructor({ episodes }) {
    this.#episodes = episodes;
    byId("alert-search").oninput = byId("alert-filter").oninput = () => this.#showUpTo(PAGE_SIZE);
    byId("more").onclick = () => this.#showUpTo(this.#limit + PAGE_SIZE);
    byId("export").onclick = () => downloadCsv(this.#matching());
  }

  refresh() {
    const matching = this.#matching();
    this.#list.show(matching.slice(0, this.#limit));
    byId("more").hidden = matching.length <= this.#limit;
    setText(
      document,
      "#alert-count",
      `${matching.length} alert${matching.length === 1 ? "" : "s"}`,
    );
  }

  #showUpTo(limit) {
    this.#limit = limit;
    this.refresh();
  }

  #matching() {
    const sought = byId("alert-search").value.trim().toLowerCase();
    const text = ({ stream, kind, reason }) => `${stream} ${kind} ${spelledOut(kind)} ${reason}`;
    return [...this.#episodes.active, ...this.#episodes.past]
      .filter(FILTERS[byId("alert-filter").value])
      .filter((episode) => text(episode).toLowerCase().includes(sought));
  }
}
