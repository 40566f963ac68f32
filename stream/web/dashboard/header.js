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
    const { episodes, refusal } = this.#station;
    const connection = refusal ? "refused" : this.#station.connection;
    const isNewlyRefused = refusal && document.body.dataset.connection !== connection;
    setData(document.body, { connection });
    setText(document, "#connection", CONNECTION_LABELS[connection]);
    setText(document, "#refusal", refusal && hasToken() ? `Refused: ${refusal}.` : "");
    if (isNewlyRefused) byId("token").focus();

    const count = episodes.active.length;
    setText(document, "#active-count", count ? String(count) : "");
    const prefix = this.#station.connection === "lost" ? "(offline) " : count ? `(${count}) ` : "";
    setText(document, "title", `${prefix}Heartwire`);
    this.#showUnanswered(episodes);
    // A station that has gone deaf needs attention too.
    const isDeaf = this.#station.connection === "lost";
    this.#sound.follow(isDeaf ? "medium" : episodes.unanswered?.priority);
  }

  #showUnanswered({ active, unanswered: episode }) {
    const banner = byId("banner");
    const [link, button] = [banner.querySelector("a"), banner.querySelector("button")];
    const others = active.filter(({ acknowledgement }) => !acknowledgement).length - 1;
    setData(banner, { priority: episode?.priority ?? "none" });
    setText(banner, ".others", others > 0 ? `+${others} more` : "");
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
