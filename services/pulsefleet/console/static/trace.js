// A band's latest beats, scrolling. It is drawn once per update and slid along in between.

import { h, setAttribute, setText } from "./dom.js";

// A beat is known once the next has begun, its frame has been sent, and the page has asked.
const DELAY_S = 3;
const AHEAD_S = 2;
const KEPT_S = 20;
const JOIN_S = 0.06;
const [WIDTH, HEIGHT] = [1000, 100];
const still = matchMedia("(prefers-reduced-motion: reduce)");

export class Trace {
  #beats = [];
  #skew_s = NaN;
  #range = [0, 0];
  #good = h("path");
  #bad = h("path.unusable");
  #svg = h("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none" });
  #labels = [h("span.scale.top"), h("span.scale.bottom")];
  #slide;

  constructor(span_s) {
    this.span_s = span_s;
    this.#svg.append(this.#bad, this.#good);
    this.#svg.style.width = `${(100 * (span_s + AHEAD_S)) / span_s}%`;
    this.node = h("div.trace", { "aria-hidden": true }, this.#svg, ...this.#labels);
  }

  /** The time after which beats are still wanted. */
  get since_s() {
    return this.#beats.at(-1)?.onset_s ?? 0;
  }

  /** Without a current signal the trace is wiped. */
  update(band, news) {
    if (band.status !== "live" || band.patient !== this.patient) this.#beats = [];
    this.patient = band.patient;
    const page_s = performance.now() / 1000;
    if (news?.signal_s && band.status === "live") {
      // Arrival times jitter; following them would make the trace stutter.
      const skew_s = news.signal_s - page_s;
      if (!(Math.abs(skew_s - this.#skew_s) < 0.7)) this.#skew_s = skew_s;
      const since_s = this.since_s;
      this.#beats.push(...news.beats.filter((beat) => beat.onset_s > since_s));
    }
    const now_s = page_s + this.#skew_s;
    this.#beats = this.#beats.filter((beat) => Math.abs(now_s - beat.onset_s) < KEPT_S);
    this.#draw(now_s - (still.matches ? DELAY_S / 2 : DELAY_S) - this.span_s);
  }

  #draw(left_s) {
    const calibrated = this.#beats.at(-1)?.calibrated;
    const beats = this.#beats.filter(
      (beat) => beat.calibrated === calibrated && beat.onset_s + beat.period_s > left_s,
    );
    const [low, high] = this.#rescale(beats, calibrated);
    const paths = { true: "", false: "" };
    let before;
    for (const beat of beats) {
      const points = beat.wave.map((value, k) => {
        const time_s = beat.onset_s + (k * beat.period_s) / beat.wave.length;
        const x = (WIDTH * (time_s - left_s)) / (this.span_s + AHEAD_S);
        return `${x.toFixed(1)} ${((HEIGHT * (high - value)) / (high - low)).toFixed(1)}`;
      });
      const joins =
        before?.usable === beat.usable &&
        Math.abs(before.onset_s + before.period_s - beat.onset_s) < JOIN_S;
      paths[beat.usable] += (joins ? "L" : "M") + points.join("L");
      before = beat;
    }
    setAttribute(this.#good, "d", paths.true);
    setAttribute(this.#bad, "d", paths.false);
    [high, low].forEach((value, i) => {
      setText(this.#labels[i], calibrated && beats.length ? String(value) : "");
    });
    this.#slide?.cancel();
    if (still.matches || !beats.length) return;
    const to = `translateX(${(-100 * AHEAD_S) / (this.span_s + AHEAD_S)}%)`;
    const timing = { duration: AHEAD_S * 1000, fill: "forwards" };
    this.#slide = this.#svg.animate({ transform: ["none", to] }, timing);
  }

  /** The scale moves only when the beats leave it or shrink to half of it. */
  #rescale(beats, calibrated) {
    const usable = beats.filter((beat) => beat.usable);
    const values = (usable.length ? usable : beats).flatMap((beat) => beat.wave);
    if (!values.length) return this.#range;
    const [least, most] = [Math.min(...values), Math.max(...values)];
    const [low, high] = this.#range;
    if (least < low || most > high || most - least < (high - low) / 2) {
      const margin = 0.15 * (most - least) || 1;
      this.#range = calibrated
        ? [10 * Math.floor((least - 3) / 10), 10 * Math.ceil((most + 3) / 10)]
        : [least - margin, most + margin];
    }
    return this.#range;
  }
}
