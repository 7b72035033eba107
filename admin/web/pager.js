// A place in a list that the service gives a page at a time.

import { button, element } from "./dom.js";

export class Pager {
  /** @param {() => unknown} reload */
  constructor(reload) {
    this.reload = reload;
    /** @type {(string | null)[]} The `after` of each page on the way to this one. */
    this.trail = [null];
  }

  get after() {
    return this.trail[this.trail.length - 1];
  }

  /** @param {string | null} after */
  restart(after = null) {
    this.trail = after === null ? [null] : [null, after];
  }

  /**
   * @param {string | null} next
   * @param {string} label
   */
  controls(next, label) {
    const turn = (/** @type {(string | null)[]} */ trail) => () => {
      this.trail = trail;
      this.reload();
    };
    const back = button("Previous", turn(this.trail.slice(0, -1)));
    const forward = button("Next", turn([...this.trail, next]));
    [back.disabled, forward.disabled] = [this.trail.length === 1, next === null];
    const place = JSON.stringify([this.trail.length, this.after, next]);
    const controls = element("nav", { class: "actions", "aria-label": label, "data-place": place }, back, forward);
    return !(back.disabled && forward.disabled) && controls;
  }
}
