// Keeps the screen on: a browser slows or stops a page that is out of sight.

export class Screen {
  #wanted = false;
  /** @type {WakeLockSentinel | null} */
  #lock = null;
  #asking = false;
  #onChange;

  constructor(onChange) {
    this.#onChange = onChange;
    // The browser takes the lock away whenever the page is hidden.
    document.addEventListener("visibilitychange", () => this.#update());
  }

  get awake() {
    return this.#lock?.released === false;
  }

  keepAwake(wanted) {
    if (wanted === this.#wanted) return;
    this.#wanted = wanted;
    this.#update();
  }

  async #update() {
    if (this.#asking) return;
    if (this.#wanted && !this.awake && !document.hidden) {
      this.#asking = true;
      this.#lock = await navigator.wakeLock?.request("screen").catch(() => null);
      this.#lock?.addEventListener("release", this.#onChange);
      this.#asking = false;
    }
    if (!this.#wanted) await this.#lock?.release();
    this.#onChange();
  }
}
