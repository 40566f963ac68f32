// The optional alarm sound. It repeats while an active alert is unacknowledged.

import { nowS } from "./connection.js";

const SILENCE_S = 120;
const PULSE_S = 0.15;
// More and faster pulses for a graver alert, as on bedside monitors.
const BURSTS = {
  high: { hz: 880, startsS: [0, 0.22, 0.44, 0.9, 1.12], everyS: 5 },
  medium: { hz: 660, startsS: [0, 0.35, 0.7], everyS: 15 },
  low: { hz: 520, startsS: [0], everyS: 30 },
};

export class Sound {
  #audio = null;
  #soundedS = -Infinity;
  #silentUntilS = 0;
  #switch;
  #silence;

  constructor(switchButton, silenceButton) {
    this.#switch = switchButton;
    this.#silence = silenceButton;
    // Browsers allow sound only after a click, so the choice cannot outlast the page.
    switchButton.onclick = () => {
      this.#audio?.close();
      this.#audio = this.#audio ? null : new AudioContext();
      this.#silentUntilS = 0;
      this.#showButtons();
    };
    silenceButton.onclick = () => {
      this.#silentUntilS = nowS() < this.#silentUntilS ? 0 : nowS() + SILENCE_S;
      this.#showButtons();
    };
  }

  /** `priority` is that of the gravest thing that wants attention, if any does. */
  follow(priority) {
    this.#showButtons();
    const burst = BURSTS[priority];
    if (!this.#audio || !burst || nowS() < this.#silentUntilS) return;
    if (nowS() - this.#soundedS < burst.everyS) return;
    this.#soundedS = nowS();
    for (const startS of burst.startsS) this.#pulse(burst.hz, this.#audio.currentTime + startS);
  }

  #pulse(frequency, startS) {
    const tone = new OscillatorNode(this.#audio, { type: "triangle", frequency });
    const envelope = new GainNode(this.#audio, { gain: 0 });
    envelope.gain.setTargetAtTime(0.3, startS, 0.01).setTargetAtTime(0, startS + PULSE_S, 0.01);
    tone.connect(envelope).connect(this.#audio.destination);
    tone.start(startS);
    tone.stop(startS + 2 * PULSE_S);
  }

  #showButtons() {
    const leftS = Math.ceil(this.#silentUntilS - nowS());
    const left = `${Math.floor(leftS / 60)}:${String(leftS % 60).padStart(2, "0")}`;
    this.#switch.textContent = this.#audio ? "Sound on" : "Sound off";
    this.#switch.ariaPressed = Boolean(this.#audio);
    this.#silence.hidden = !this.#audio;
    this.#silence.ariaPressed = leftS > 0;
    this.#silence.textContent = leftS > 0 ? `Silent for ${left}` : "Silence 2 min";
  }
}
