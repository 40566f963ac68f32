// The subscription, kept open.

const FIRST_RETRY_MS = 500;
const LAST_RETRY_MS = 4000;

export function routeUrl(route) {
  const url = new URL(route, location.href);
  url.protocol = url.protocol.replace("http", "ws");
  return url.href;
}

export function keepSubscribed(query, { onOpen, onEvent, onLost }) {
  let retryMs = FIRST_RETRY_MS;

  function connect() {
    const socket = new WebSocket(routeUrl(`v1/subscribe?${query}`));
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
