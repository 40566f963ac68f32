// /v1/request: acknowledgements, feedback, limits and queries of the past.

import { nowS, openSocket, whyRefused } from "./connection.js";

const PATIENCE_S = 5;
const RETRY_MS = 500;
// A node shares out 20 queries a second among all its pages.
const QUERY_EVERY_S = 0.15;
const BURST_S = 1;
// The server gives up after 30 s. A dead link must not hold up the line for longer.
const LONGEST_QUERY_MS = 35_000;
const NO_CONNECTION = "no connection to the monitor";

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/**
 * Resolve to the answer's result, or reject with the server's reason.
 * Each has a connection of its own, so that a slow search never holds up an acknowledgement.
 * `onFrame` gets the binary frames that come first, and `signal` hangs up.
 */
export async function request(type, stream, fields = {}, { onFrame, signal } = {}) {
  const socket = await connected();
  return new Promise((resolve, reject) => {
    socket.onclose = () => reject(new Error(NO_CONNECTION));
    if (signal?.aborted) return socket.close();
    signal?.addEventListener("abort", () => socket.close());
    socket.send(JSON.stringify({ v: 1, type, stream, ...fields }));
    socket.onmessage = ({ data }) => {
      if (data instanceof Blob) return onFrame(data);
      const reply = JSON.parse(data);
      if (reply.type === "answer") resolve(reply.result);
      else reject(new Error(reply.reason));
      socket.close();
    };
  });
}

let lastInLine = Promise.resolve();
let turnS = -Infinity;

/** Query the past once the page's earlier queries are answered: the server takes one at a time. */
export function inTurn(type, fields) {
  const answer = lastInLine.then(async () => {
    turnS = Math.max(turnS + QUERY_EVERY_S, nowS() - BURST_S);
    if (turnS > nowS()) await sleep(1000 * (turnS - nowS()));
    return request(type, fields.stream, fields, { signal: AbortSignal.timeout(LONGEST_QUERY_MS) });
  });
  lastInLine = answer.catch(() => {});
  return answer;
}

/** A query of which only the last asking matters, as while the reader drags or types. */
export class Latest {
  #type;
  #onAnswer;
  #wanted = null;
  #isClosed = false;

  /** `onAnswer` gets the result or null, the reason for a failure or null, and what was asked. */
  constructor(type, onAnswer) {
    this.#type = type;
    this.#onAnswer = onAnswer;
  }

  /** No answer is given after this. */
  close() {
    this.#isClosed = true;
  }

  async ask(fields) {
    const isAsking = this.#wanted !== null;
    this.#wanted = fields;
    if (isAsking) return;
    for (;;) {
      const asked = this.#wanted;
      const outcome = await inTurn(this.#type, asked).then(
        (result) => [result, null],
        (error) => [null, error.message],
      );
      if (this.#isClosed) return;
      if (asked === this.#wanted) {
        this.#wanted = null;
        return this.#onAnswer(...outcome, asked);
      }
    }
  }
}

/** Nothing has been sent yet, so it is safe to try again when a proxy turns the socket away. */
async function connected() {
  const untilS = nowS() + PATIENCE_S;
  for (;;) {
    const socket = openSocket("v1/request");
    await new Promise((resolve) => (socket.onopen = socket.onclose = resolve));
    if (socket.readyState === WebSocket.OPEN) return socket;
    const refusal = await whyRefused();
    if (refusal || nowS() > untilS) throw new Error(refusal || NO_CONNECTION);
    await sleep(RETRY_MS);
  }
}
