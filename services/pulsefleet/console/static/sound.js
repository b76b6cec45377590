// The alarm sound. Bursts are modelled on IEC 60601-1-8: ten pulses for high, three for medium.

import { PRIORITIES } from "./words.js";

const SILENCE_MS = 120_000;
const FIVE = [0, 0.2, 0.4, 0.8, 1];
const BURSTS = {
  high: { hz: 880, starts_s: [...FIVE, ...FIVE.map((s) => s + 1.7)], pulse_s: 0.13, every_s: 6 },
  medium: { hz: 660, starts_s: [0, 0.35, 0.7], pulse_s: 0.2, every_s: 15 },
  low: { hz: 520, starts_s: [0, 0.4], pulse_s: 0.22, every_s: Infinity },
};

const audio = new AudioContext();
// Harmonics let a listener tell where the sound comes from.
const timbre = audio.createPeriodicWave([0, 0, 0, 0, 0, 0], [0, 1, 0.6, 0.45, 0.3, 0.2]);
let playing = null;
let played = { rank: Infinity, at: -Infinity };
let heard = new Set();
let silencedUntil = 0;

function burst({ hz, starts_s, pulse_s }) {
  playing?.disconnect();
  const tone = new OscillatorNode(audio, { frequency: hz, periodicWave: timbre });
  playing = new GainNode(audio, { gain: 0 });
  for (const start_s of starts_s) {
    playing.gain.setTargetAtTime(0.5, audio.currentTime + start_s, 0.008);
    playing.gain.setTargetAtTime(0, audio.currentTime + start_s + pulse_s, 0.008);
  }
  tone.connect(playing).connect(audio.destination);
  tone.start();
  tone.stop(audio.currentTime + starts_s.at(-1) + 2 * pulse_s);
}

/** Sound the worst of these `[id, priority]` if it is due. A new one ends a silence. */
export function sound(calls) {
  const now = performance.now();
  const rankOf = (some) => Math.min(...some.map(([, p]) => Math.max(0, PRIORITIES.indexOf(p))));
  const fresh = rankOf(calls.filter((call) => !heard.has(String(call))));
  const worst = rankOf(calls);
  heard = new Set(calls.map(String));
  // An advisory is no reason to set the other alarms off again.
  if (fresh < PRIORITIES.indexOf("low")) silencedUntil = 0;
  if (!calls.length) {
    playing?.disconnect();
    played = { rank: Infinity, at: -Infinity };
  }
  if (!calls.length || isBlocked() || silence_s()) return;
  const pattern = BURSTS[PRIORITIES[worst]];
  const since_s = (now - played.at) / 1000;
  if (worst < played.rank || since_s >= pattern.every_s || (fresh === worst && since_s > 3)) {
    played = { rank: worst, at: now };
    burst(pattern);
  }
}

/** Browsers play nothing until the page has been touched. */
export const isBlocked = () => audio.state !== "running";
export const silence_s = () => Math.max(0, Math.ceil((silencedUntil - performance.now()) / 1000));

export function toggleSilence() {
  silencedUntil = silence_s() ? 0 : performance.now() + SILENCE_MS;
  played = { rank: Infinity, at: -Infinity };
  playing?.disconnect();
}

for (const gesture of ["click", "keydown"]) addEventListener(gesture, () => audio.resume());
