// The alerts of a timeline, as links to their moments.

import { KeyedList, byId, fromTemplate, setData, setText } from "./dom.js";
import { rankOf } from "./episodes.js";
import { capitalised, counted, dayAndClock, duration, spelledOut } from "./words.js";

const LISTED_ALERTS = 200;

export class SpanAlerts {
  #addressOf;
  #scrolledTo = null;
  #list = new KeyedList(byId("span-alerts"), () => fromTemplate("span-alert"));

  /** `addressOf(t, episode)` gives each link. */
  constructor(addressOf) {
    this.#addressOf = addressOf;
  }

  show({ alerts, stored }, chosenEpisode) {
    const lengthS = ({ t, end_t: endT }) => Math.max((endT ?? stored.until) - t, 0);
    const order = {
      gravest: (a, b) => rankOf(a) - rankOf(b) || lengthS(b) - lengthS(a),
      time: (a, b) => a.t - b.t,
    }[byId("alert-order").value];
    const shown = alerts.toSorted(order).slice(0, LISTED_ALERTS);
    const share = shown.length < alerts.length ? `${shown.length} of ` : "";
    setText(document, "#span-count", share + counted(alerts.length, "alert"));
    const update = (item, alert) => {
      const { episode, kind, priority, t, end_t: endT } = alert;
      const link = item.querySelector("a");
      link.href = this.#addressOf(t, episode);
      link.ariaCurrent = episode === chosenEpisode ? "true" : null;
      setData(item, { priority });
      setText(item, ".kind", spelledOut(kind));
      const lasted = endT === null ? "not ended" : duration(lengthS(alert));
      setText(item, ".context", `${capitalised(priority)} · ${dayAndClock(t)} · ${lasted}`);
    };
    this.#list.show(shown, ({ episode, t }) => `${episode} ${t}`, update);
    this.#scrollToChosen();
  }

  /** Only the list scrolls, and only once, so that the reader keeps their place. */
  #scrollToChosen() {
    const list = byId("span-alerts");
    const link = list.querySelector("[aria-current]");
    if (link && link !== this.#scrolledTo) {
      const leastPx = link.offsetTop + link.offsetHeight - list.clientHeight;
      list.scrollTop = Math.min(Math.max(list.scrollTop, leastPx), link.offsetTop);
    }
    this.#scrolledTo = link;
  }
}
