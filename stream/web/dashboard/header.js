// What shows above every view: the connection, the gravest unanswered alert, and the token form.

import { hasToken, keepToken } from "./connection.js";
import { byId, setData, setText } from "./dom.js";
import { acknowledge } from "./episode-list.js";
import { streamAddress } from "./routes.js";
import { Sound } from "./sound.js";
import { capitalised, spelledOut } from "./words.js";

const CONNECTION_LABELS = {
  connecting: "Connecting",
  open: "Connected",
  lost: "Connection lost",
  refused: "Token needed",
};

export class Header {
  #station;
  #sound = new Sound(byId("sound"), byId("silence"));

  constructor(station) {
    this.#station = station;
    byId("token-form").onsubmit = (event) => {
      event.preventDefault();
      keepToken(byId("token").value.trim());
      byId("token").value = "";
      station.reconnect();
    };
  }

  refresh() {
    const { episodes, refusal, stalledS } = this.#station;
    const connection = refusal ? "refused" : this.#station.connection;
    const isNewlyRefused = refusal && document.body.dataset.connection !== connection;
    setData(document.body, { connection });
    setText(document, "#connection", CONNECTION_LABELS[connection]);
    setText(document, "#refusal", refusal && hasToken() ? `Refused: ${refusal}.` : "");
    if (isNewlyRefused) byId("token").focus();

    const isStalled = stalledS !== null;
    byId("stalled").hidden = !isStalled;
    setText(document, "#stalled-s", isStalled ? `${stalledS.toFixed(0)}\u00a0s` : "");

    const count = episodes.active.length;
    setText(document, "#active-count", count ? String(count) : "");
    const isLost = this.#station.connection === "lost";
    const note = isLost ? "offline" : isStalled ? "stalled" : count;
    setText(document, "title", note ? `(${note}) Heartwire` : "Heartwire");
    this.#showUnanswered(episodes, isStalled);
    // A station that has gone deaf needs attention too.
    const priority = isLost ? null : episodes.unanswered?.priority;
    this.#sound.follow((isLost || isStalled) && priority !== "high" ? "medium" : priority);
  }

  #showUnanswered({ active, unanswered: episode }, isStalled) {
    const banner = byId("banner");
    const [link, button] = [banner.querySelector("a"), banner.querySelector("button")];
    const others = active.filter(({ acknowledgement }) => !acknowledgement).length - 1;
    setData(banner, { priority: episode?.priority ?? "none" });
    setText(banner, ".others", others > 0 ? `+${others} more` : "");
    // While alerts cannot arrive, "No active alerts" would be a false comfort.
    banner.hidden = isStalled && !episode;
    button.hidden = !episode;
    if (!episode) {
      link.removeAttribute("href");
      setText(
        banner,
        "a",
        active.length ? "All active alerts are acknowledged" : "No active alerts",
      );
      return;
    }
    const { priority, stream, kind } = episode;
    link.href = streamAddress(stream);
    setText(banner, "a", `${capitalised(priority)}: ${spelledOut(kind)} · ${stream}`);
    button.onclick = () => acknowledge(episode);
  }
}
