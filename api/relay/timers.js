// Time, in seconds on a steady clock.

export const now = () => performance.now() / 1000;

/** Wakes one loop that has nothing to do. A notification while it is busy is kept for it. */
export class Notifier {
  #notified = false;
  #wake = () => {};

  notify() {
    this.#notified = true;
    this.#wake();
  }

  async wait(seconds) {
    if (!this.#notified) {
      await new Promise((resolve) => {
        const timer = setTimeout(resolve, 1000 * seconds);
        this.#wake = () => resolve(clearTimeout(timer));
      });
    }
    this.#notified = false;
  }
}

/** Return the work's result. A Bluetooth operation may otherwise never end. */
export async function withTimeout(seconds, work) {
  let timer;
  const late = new Promise((_, reject) => {
    timer = setTimeout(reject, 1000 * seconds, new Error("The shoe does not answer."));
  });
  try {
    return await Promise.race([work, late]);
  } finally {
    clearTimeout(timer);
  }
}
