// Websockets to the server, with the token, and subscriptions that stay open.

const FIRST_RETRY_MS = 500;
const LAST_RETRY_MS = 4000;
const HANDSHAKE_TIMEOUT_MS = 10000;
// A heartbeat comes each second. A frozen server or a dead link closes nothing.
const SILENCE_MS = 10_000;

export const nowS = () => performance.now() / 1000;

export function routeUrl(route) {
  const url = new URL(route, location.href);
  url.protocol = url.protocol.replace("http", "ws");
  return url.href;
}

/** A token is kept for this tab only. */
export const keepToken = (secret) => sessionStorage.setItem("token", secret);
export const hasToken = () => Boolean(sessionStorage.getItem("token"));

function usableToken() {
  const token = sessionStorage.getItem("token") ?? "";
  return /^[\w.~-]+$/.test(token) ? token : null;
}

export function openSocket(route) {
  const token = usableToken();
  const protocols = token ? ["heartwire.v1", `heartwire.token.${token}`] : [];
  const socket = new WebSocket(routeUrl(route), protocols);
  // A browser would wait minutes for a proxy that takes the connection and says nothing.
  const giveUp = () => socket.readyState === WebSocket.CONNECTING && socket.close();
  setTimeout(giveUp, HANDSHAKE_TIMEOUT_MS);
  return socket;
}

/** A browser hides why a handshake failed, so ask the route again over plain HTTP. */
export async function whyRefused() {
  const token = usableToken();
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  try {
    const signal = AbortSignal.timeout(HANDSHAKE_TIMEOUT_MS);
    const response = await fetch("v1/subscribe", { headers, signal, cache: "no-store" });
    return [401, 403].includes(response.status) ? (await response.text()).trim() : null;
  } catch {
    return null;
  }
}

export class Subscription {
  #query;
  #handlers;
  #socket;
  #retryMs = FIRST_RETRY_MS;
  #retryTimer;
  #silenceTimer;

  /** `query` gives the parameters anew for each connection. */
  constructor(query, handlers) {
    this.#query = query;
    this.#handlers = handlers;
    this.connect();
  }

  connect() {
    this.close();
    const { onOpen, onEvent, onLost } = this.#handlers;
    const query = this.#query();
    const socket = openSocket(`v1/subscribe?${new URLSearchParams(query)}`);
    this.#socket = socket;
    const lose = () => {
      this.close();
      this.#retryTimer = setTimeout(() => this.connect(), this.#retryMs);
      this.#retryMs = Math.min(2 * this.#retryMs, LAST_RETRY_MS);
      onLost?.();
    };
    const expectMore = () => {
      clearTimeout(this.#silenceTimer);
      if (query.heartbeat) this.#silenceTimer = setTimeout(lose, SILENCE_MS);
    };
    expectMore();
    socket.onopen = () => {
      this.#retryMs = FIRST_RETRY_MS;
      onOpen?.();
    };
    socket.onmessage = ({ data }) => {
      const arrivedS = nowS();
      expectMore();
      for (const event of [JSON.parse(data)].flat()) {
        if (socket === this.#socket) onEvent(event, arrivedS);
      }
    };
    socket.onclose = lose;
  }

  close() {
    clearTimeout(this.#retryTimer);
    clearTimeout(this.#silenceTimer);
    if (!this.#socket) return;
    this.#socket.onopen = this.#socket.onmessage = this.#socket.onclose = null;
    this.#socket.close();
    this.#socket = null;
  }
}
