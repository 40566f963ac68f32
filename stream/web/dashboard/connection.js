// The subscription, kept open.

const FIRST_RETRY_MS = 500;
const LAST_RETRY_MS = 4000;

export function routeUrl(route) {
  const url = new URL(route, location.href);
  url.protocol = url.protocol.replace("http", "ws");
  return url.href;
}

// A token comes in the address, as #token=SECRET, and is kept for this tab only.
function subprotocols() {
  const given = new URLSearchParams(location.hash.slice(1)).get("token");
  if (given !== null) {
    sessionStorage.setItem("token", given);
    history.replaceState(null, "", location.pathname + location.search);
  }
  const token = sessionStorage.getItem("token") ?? "";
  return /^[\w.~-]+$/.test(token) ? ["heartwire.v1", `heartwire.token.${token}`] : [];
}

export function keepSubscribed(query, { onOpen, onEvent, onLost }) {
  let retryMs = FIRST_RETRY_MS;

  function connect() {
    const socket = new WebSocket(routeUrl(`v1/subscribe?${query}`), subprotocols());
    socket.onopen = () => {
      retryMs = FIRST_RETRY_MS;
      onOpen();
    };
    socket.onmessage = ({ data }) => [JSON.parse(data)].flat().forEach(onEvent);
    socket.onclose = () => {
      onLost();
      setTimeout(connect, retryMs);
      retryMs = Math.min(2 * retryMs, LAST_RETRY_MS);
    };
  }

  connect();
}
