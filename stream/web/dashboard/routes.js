// The page's addresses: #/ for the ward, #/alerts, and #/stream?id=NAME.

import { keepToken } from "./connection.js";

export const streamAddress = (name) => `#/stream?${new URLSearchParams({ id: name })}`;

export function currentRoute() {
  const [path, query] = location.hash.split("?");
  const name = new URLSearchParams(query).get("id");
  if (path === "#/stream" && name) return { view: "stream", name };
  return { view: path === "#/alerts" ? "alerts" : "ward" };
}

/** Take a #token=SECRET out of the address, and tell whether there was one. */
export function takeTokenFromAddress() {
  const secret = new URLSearchParams(location.hash.slice(1)).get("token");
  if (secret === null) return false;
  keepToken(secret);
  history.replaceState(null, "", location.pathname + location.search);
  return true;
}
