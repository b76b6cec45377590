// One alarm as a bar, with its answers. Priority shows as marks and in words as well as by colour.

import { h, setAttribute, setText, show, toast } from "./dom.js";
import { pauseAlarm } from "./forms.js";
import { alarmPath, ask } from "./http.js";
import { MARKS, bedLink, bedName, duration, isCalling, isSystem, kindName, minute } from "./words.js";

const CONFIRM_MS = 5000;
// A button that has only just come to stand for this alarm was not what the finger aimed at.
const SETTLE_MS = 400;

function standing(alarm, now_s) {
  if (alarm.state === "latched") return "ended unanswered";
  if (alarm.state === "paused") return `paused until ${minute(alarm.until_s)}`;
  if (alarm.state === "acknowledged") return "acknowledged";
  return duration(now_s - alarm.raised_s) + (alarm.escalation ? " · escalated" : "");
}

/** `placed` names the bed, for use away from it; `detailed` adds the evidence and Pause. */
export function alarmBar({ placed = false, detailed = false } = {}) {
  let alarm, sentFor;
  const born = performance.now();
  const mark = h("span.mark", { "aria-hidden": true });
  const place = h("a.place");
  const [name, state, summary] = [h("strong"), h("span.state"), h("span.summary")];
  const label = h("span");
  const answer = h("button.answer", { "data-needs": "nurse", onclick: acknowledge }, label);
  const pause = h("button", { "data-needs": "nurse", onclick: () => pauseAlarm(alarm) }, "Pause");
  const words = h("span.words", {}, h("span.title", {}, placed && place, name), state);
  const node = h("div.alarm", {}, mark, words, detailed && summary, detailed && pause, answer);

  async function acknowledge() {
    if (sentFor === alarm.sequence || performance.now() - born < SETTLE_MS) return;
    const sequence = (sentFor = alarm.sequence);
    setText(label, "Sent…");
    try {
      await ask("POST", `${alarmPath(alarm)}/acknowledge`);
      await new Promise((resolve) => setTimeout(resolve, CONFIRM_MS));
      if (node.isConnected && alarm.sequence === sequence) {
        toast("The acknowledgement is stored, but the alarm service has not confirmed it.");
      }
    } catch (error) {
      toast(`Not acknowledged. ${error.message}`);
    }
    sentFor = undefined;
  }

  function update(latest, now_s, others = 0) {
    alarm = latest;
    const where = isSystem(alarm) ? "System" : bedName(alarm);
    setAttribute(node, "data-priority", alarm.priority);
    setAttribute(node, "data-calling", isCalling(alarm));
    setText(mark, MARKS[alarm.priority] ?? "!");
    setText(place, placed === "ward" && alarm.ward ? `${alarm.ward} · ${where}` : where);
    setAttribute(place, "href", !isSystem(alarm) && bedLink(alarm));
    setText(name, kindName(alarm) + (others ? ` +${others}` : ""));
    setText(state, `${alarm.priority} · ${standing(alarm, now_s)}`);
    setText(summary, alarm.summary);
    setText(label, sentFor === alarm.sequence ? "Sent…" : "Acknowledge");
    setAttribute(answer, "aria-label", `Acknowledge ${kindName(alarm)}, ${where}`);
    show(answer, alarm.state !== "acknowledged" && (detailed || isCalling(alarm)));
    show(pause, alarm.state === "active" || alarm.state === "acknowledged");
  }

  return { node, update };
}
