// /v1/request: acknowledgements, feedback and searches.

import { nowS, openSocket, whyRefused } from "./connection.js";

const PATIENCE_S = 5;
const RETRY_MS = 500;
const NO_CONNECTION = "no connection to the monitor";

/**
 * Resolve to the answer's result, or reject with the server's reason.
 * Each has a connection of its own, so that a slow search never holds up an acknowledgement.
 */
export async function request(type, stream, fields = {}) {
  const socket = await connected();
  return new Promise((resolve, reject) => {
    socket.send(JSON.stringify({ v: 1, type, stream, ...fields }));
    socket.onclose = () => reject(new Error(NO_CONNECTION));
    socket.onmessage = ({ data }) => {
      const reply = JSON.parse(data);
      if (reply.type === "answer") resolve(reply.result);
      else reject(new Error(reply.reason));
      socket.close();
    };
  });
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
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}
