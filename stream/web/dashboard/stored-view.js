// The streams that have a history, ended ones too.

import { nowS } from "./connection.js";
import { KeyedList, byId, fromTemplate, setData, setText } from "./dom.js";
import { Latest } from "./requests.js";
import { AddressedControls, reviewAddress } from "./routes.js";
import { capitalised, counted, duration, period } from "./words.js";

const PAGE_SIZE = 100;
const RENEW_S = 15;

export class StoredView {
  #streams = [];
  #askedS = -Infinity;
  #list = new KeyedList(byId("stored"), () => fromTemplate("stored-stream"));
  #controls = new AddressedControls({ search: byId("stored-search") }, () => this.#ask());
  #query = new Latest("streams", (answer, problem, asked) => this.#show(answer, problem, asked));

  constructor(station) {
    byId("more-stored").onclick = () => this.#ask(this.#streams.at(-1).stream);
    station.listen(({ type }) => {
      if (type === "connected" || type === "erasure") this.#askedS = -Infinity;
    });
  }

  follow(query) {
    this.#controls.follow(query);
    this.#askedS = -Infinity;
  }

  refresh() {
    if (nowS() - this.#askedS > RENEW_S) this.#ask();
  }

  #ask(after) {
    // Renewing the first page would take the later ones from under the reader.
    this.#askedS = after ? Infinity : nowS();
    const search = byId("stored-search").value.trim() || undefined;
    this.#query.ask({ search, after, count: PAGE_SIZE });
  }

  #show(answer, problem, { after }) {
    this.#streams = [...(after ? this.#streams : []), ...(answer?.streams ?? [])];
    this.#list.show(this.#streams, ({ stream }) => stream, update);
    const count = counted(this.#streams.length, "stream");
    setText(document, "#stored-count", answer ? (answer.more ? `The first ${count}` : count) : "");
    setText(document, "#stored-problem", capitalised(problem ?? answer.problem ?? ""));
    byId("none-stored").hidden = !answer;
    byId("more-stored").hidden = !(answer ? answer.more : after);
  }
}

function update(item, { stream, since, until, ended, wearings }) {
  const others = wearings.length > 1 ? ` · ${counted(wearings.length, "wearing")}` : "";
  item.querySelector("a").href = reviewAddress(stream);
  setData(item, { ended: String(ended) });
  setText(item, ".name", stream);
  setText(item, ".period", period([since, until]));
  setText(item, ".length", duration(until - since));
  setText(item, ".status", (ended ? "Ended" : "Open") + others);
}
