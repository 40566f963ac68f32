// /v1/request: acknowledgements, feedback and searches.

import { openSocket } from "./connection.js";

/**
 * Resolve to the answer's result, or reject with the server's reason.
 * Each has a connection of its own, so that a slow search never holds up an acknowledgement.
 */
export function request(type, stream, fields = {}) {
  return new Promise((resolve, reject) => {
    const socket = openSocket("v1/request");
    socket.onopen = () => socket.send(JSON.stringify({ v: 1, type, stream, ...fields }));
    socket.onclose = () => reject(new Error("no connection to the monitor"));
    socket.onmessage = ({ data }) => {
      const reply = JSON.parse(data);
      if (reply.type === "answer") resolve(reply.result);
      else reject(new Error(reply.reason));
      socket.close();
    };
  });
}
