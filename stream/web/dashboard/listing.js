// The episodes that match a filter: those that the station has heard of, and older ones by page.

import { nowS } from "./connection.js";
import { fold, forget, fromEvents, rankOf } from "./episodes.js";
import { inTurn } from "./requests.js";
import { inWords, spelledOut } from "./words.js";

const LARGEST_PAGE = 100;
const RETRY_S = 3;

export class Listing {
  /** Why the last page could not be had, or null. */
  problem = null;
  #station;
  #filter;
  #onPage;
  #scan;
  #isAsking = false;
  #retryS = 0;

  /** `filter` holds fields of an `episodes` request. `signal` ends the listing. */
  constructor(station, filter, onPage, signal) {
    this.#station = station;
    this.#onPage = onPage;
    this.filter = filter;
    station.listen((event) => this.#take(event), signal);
  }

  set filter(filter) {
    if (JSON.stringify(filter) === JSON.stringify(this.#filter)) return;
    this.#filter = filter;
    this.#startOver();
  }

  /** The problem as a list's reader is told of it, or "". */
  get shortfall() {
    return this.problem ? `Past alerts are missing: ${this.problem}` : "";
  }

  /** Whether the store has been read to its beginning. */
  get isComplete() {
    return this.#scan.before === null;
  }

  /** All that is known so far, active ones first. Pages are fetched until there are `count`. */
  atLeast(count) {
    const { fetched, before } = this.#scan;
    const known = this.#merged(fetched);
    if (before === null) return known;
    // One that began before the last page would be listed ahead of others not yet fetched.
    const settled = known.filter(({ isActive, cursor }) => isActive || cursor >= before);
    if (settled.length < count) this.#fetchPage(count - settled.length);
    return before === undefined ? known : settled;
  }

  /** Every match in the store, without strips. */
  async everything() {
    const [filter, fetched] = [this.#filter, new Map()];
    for (let before; before !== null;) {
      const page = await inTurn("episodes", { ...filter, before, count: LARGEST_PAGE });
      for (const each of episodesOf(page)) fetched.set(each.id, { ...each, strip: null });
      before = page.before;
    }
    return this.#merged(fetched, filter);
  }

  #merged(fetched, filter = this.#filter) {
    const { active, past } = this.#station.episodes;
    const older = new Map([...fetched, ...past.map((each) => [each.id, each])]);
    for (const { id } of active) older.delete(id);
    const newestFirst = [...older.values()].sort((a, b) => b.cursor - a.cursor);
    return [...active, ...newestFirst].filter((episode) => matches(episode, filter));
  }

  async #fetchPage(wanted) {
    if (this.#isAsking || nowS() < this.#retryS || this.#station.connection !== "open") return;
    this.#isAsking = true;
    const scan = this.#scan;
    const count = Math.min(Math.max(wanted, 10), LARGEST_PAGE);
    try {
      const page = await inTurn("episodes", { ...this.#filter, before: scan.before, count });
      for (const episode of episodesOf(page)) scan.fetched.set(episode.id, episode);
      scan.before = page.before;
      this.problem = null;
    } catch (error) {
      this.problem = error.message;
      this.#retryS = nowS() + RETRY_S;
    }
    this.#isAsking = false;
    this.#onPage();
  }

  #take(event) {
    const { fetched, before } = this.#scan;
    if (event.type === "connected") this.#startOver();
    else if (event.type === "erasure") {
      forget(fetched, event.stream);
      // A page that is on its way may still hold them.
      this.#scan = { fetched: new Map(fetched), before };
    } else if (fetched.has(event.episode)) fold(fetched.get(event.episode), event);
  }

  #startOver() {
    this.#scan = { fetched: new Map(), before: undefined };
    this.#retryS = 0;
  }
}

const episodesOf = (page) => page.episodes.map(fromEvents).filter(Boolean);

/** The server's filter, for the episodes that arrive or change while the listing is shown. */
function matches(episode, { stream, episode: id, search, priority, state, unacknowledged }) {
  const { kind, reason, outcome = "" } = episode;
  const text = () =>
    [episode.stream, kind, inWords(kind), spelledOut(kind), reason, outcome].join(" ");
  return (
    (!stream || episode.stream === stream) &&
    (!id || episode.id === id) &&
    (!priority || (episode.gravestRank ?? rankOf(episode)) <= rankOf({ priority })) &&
    (!state || episode.isActive === (state === "active")) &&
    (!unacknowledged || !episode.acknowledgement) &&
    (!search || text().toLowerCase().includes(search.toLowerCase()))
  );
}
