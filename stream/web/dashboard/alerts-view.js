// Active and past alerts, fetched by page and filter.

import { downloadCsv } from "./csv.js";
import { byId, setText, toast } from "./dom.js";
import { EpisodeList } from "./episode-list.js";
import { Listing } from "./listing.js";
import { AddressedControls } from "./routes.js";
import { counted } from "./words.js";

const PAGE_SIZE = 25;

const FILTERS = {
  all: {},
  active: { state: "active" },
  past: { state: "past" },
  unacknowledged: { unacknowledged: true },
  high: { priority: "high" },
  medium: { priority: "medium" },
};

export class AlertsView {
  #listing;
  #list = new EpisodeList(byId("all-alerts"), { withStrips: true });
  #limit = PAGE_SIZE;
  #controls = new AddressedControls(
    { search: byId("alert-search"), filter: byId("alert-filter") },
    () => this.#showUpTo(PAGE_SIZE),
  );

  constructor(station) {
    this.#listing = new Listing(station, {}, () => this.refresh());
    byId("more").onclick = () => this.#showUpTo(this.#limit + PAGE_SIZE);
    byId("export").onclick = () => this.#export();
  }

  follow(query) {
    this.#controls.follow(query);
  }

  refresh() {
    const listing = this.#listing;
    const search = byId("alert-search").value.trim() || undefined;
    listing.filter = { search, ...FILTERS[byId("alert-filter").value] };
    const known = listing.atLeast(this.#limit + 1);
    const shown = known.slice(0, this.#limit);
    const hasMore = known.length > shown.length;
    const isSearching = !hasMore && !listing.isComplete;
    this.#list.show(shown);
    byId("more").hidden = !hasMore;
    byId("no-alerts").hidden = isSearching;
    const count = hasMore ? `The first ${shown.length} alerts` : counted(shown.length, "alert");
    setText(document, "#alert-count", isSearching ? "Searching…" : count);
    setText(document, "#alerts-problem", listing.shortfall);
  }

  #showUpTo(limit) {
    this.#limit = limit;
    this.refresh();
  }

  async #export() {
    byId("export").disabled = true;
    try {
      downloadCsv(await this.#listing.everything());
    } catch (error) {
      toast(`Not exported: ${error.message}`);
    }
    byId("export").disabled = false;
  }
}
