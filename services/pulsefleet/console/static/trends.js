// The bed page's stored trends.

import { drawChart } from "./chart.js";
import { $, Parts, arrange, h } from "./dom.js";
import { ask, bandPath } from "./http.js";
import { day, minute } from "./words.js";

const MARK_EVERY_S = { 900: 300, 3600: 900, 28800: 7200, 86400: 21600, 604800: 172800 };
const CHARTS = ["#trend-pulse", "#trend-pressure", "#trend-parameter"];

const options = new Parts(
  (finding) => finding.column,
  ({ column, label }) => ({ node: h("option", { value: column }, label), update() {} }),
);
let asked = 0;

export function clearTrends() {
  asked++;
  for (const chart of CHARTS) $(chart).replaceChildren();
}

export function offerParameters(findings) {
  const offered = findings.filter((finding) => finding.table === "assessment");
  if (offered.length || !$("#parameter").length) {
    arrange(
      $("#parameter"),
      options.update(offered.length ? offered : [{ column: "RL2", label: "RL2" }]),
    );
  }
}

function marks(from, to, every_s) {
  const zone_s = 60 * new Date(to * 1000).getTimezoneOffset();
  const found = [];
  for (let t = Math.ceil((from - zone_s) / every_s) * every_s + zone_s; t <= to; t += every_s) {
    found.push([t, every_s >= 86400 ? day(t) : minute(t)]);
  }
  return found;
}

export async function loadTrends(device, limits) {
  const [turn, span_s] = [++asked, $("#span").value];
  const get = (series) => ask("GET", `${bandPath(device)}/trends/${series}?span_s=${span_s}`);
  let answers, failure;
  try {
    answers = await Promise.all(["beat", "aortic", "assessment"].map(get));
  } catch (error) {
    failure = `No trends. ${error.message}`;
  }
  if (turn !== asked) return;
  if (failure)
    return CHARTS.forEach((chart) => $(chart).replaceChildren(h("p.empty", {}, failure)));

  const [beat, aortic, assessment] = answers;
  const line = ({ points }, column, style) => ({
    style,
    points: points.map((point) => [Math.max(point.time_s, beat.since_s), point[column]]),
  });
  const axis = {
    from: beat.since_s,
    to: beat.until_s,
    marks: marks(beat.since_s, beat.until_s, MARK_EVERY_S[span_s]),
    gap: Math.max(30, 2 * beat.step_s),
    empty: "Nothing stored for this period",
  };
  drawChart($("#trend-pulse"), {
    ...axis,
    name: "Pulse",
    narrowest: 30,
    lines: [line(beat, "rate_bpm", "pulse")],
    limits: [limits.rate_low_bpm, limits.rate_high_bpm],
  });
  drawChart($("#trend-pressure"), {
    ...axis,
    name: "Pressure",
    lines: [
      line(beat, "sbp", "pressure"),
      line(beat, "map", "mean"),
      line(beat, "dbp", "pressure"),
      line(aortic, "sbp", "aortic"),
    ],
    limits: [limits.sbp_low_mmhg, limits.sbp_high_mmhg],
  });
  const column = $("#parameter").value;
  drawChart($("#trend-parameter"), {
    ...axis,
    name: column,
    lines: [line(assessment, column, "aortic")],
  });
}
