// A run's status, in words and tiles.

import { element, figure } from "../shared/charts.js";

const MODES = {
  tracking: "in closed loop",
  coasting: "stale readings",
  holding: "holding light only",
  dark: "the LEDs are off",
};

export const hasEnded = ({ state }) => state === "finished" || state === "stopped";
export const isUncontrolled = (status) => status.state !== "running" && !hasEnded(status);

export function duration(seconds) {
  if (seconds < 90) return `${Math.round(seconds)} s`;
  if (seconds < 5400) return `${Math.round(seconds / 60)} min`;
  return seconds < 172_800 ? `${(seconds / 3600).toFixed(1)} h` : `${(seconds / 86_400).toFixed(1)} days`;
}

export const localTime = (when) =>
  new Date(when).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });

/** A headline and what to do, for a run that is uncontrolled. */
export function trouble({ state, heartbeat_age_s, error }) {
  if (state === "unreadable") return ["This run cannot be read", error];
  const [headline, advice] = {
    dead: ["The loop is dead", "Start it again with the same command, and it resumes."],
    unresponsive: ["The loop is not responding", "Check its computer and its disk."],
    failed: ["The loop has failed", "See the alarm, then start it again with the same command."],
    interrupted: ["The loop was interrupted", "Start it again with the same command, and it resumes."],
  }[state];
  const since = `Its last sign of life was ${duration(heartbeat_age_s)} ago`;
  const light = "The LEDs are dark, or will be when their lease ends.";
  return [`${headline}: nothing controls this culture`, `${since}. ${light} ${advice}`];
}

export function about({ time_h, hours, plant, law }) {
  if (time_h == null) return "";
  return `${time_h.toFixed(1)} h${hours ? ` of ${hours} h` : ""} · Plant: ${plant} · Law: ${law}`;
}

export function badge(state, made = element("span", "state")) {
  made.textContent = made.dataset.state = state;
  return made;
}

function tile(style, title, value, unit, remark) {
  const number = element("dd", "value", value, element("small", "", unit && ` ${unit}`));
  return element("div", `tile ${style}`, element("dt", "", title), number, element("dd", "", remark));
}

export function strainTiles({ estimate_g_l, estimate_log_sd, reference_g_l }) {
  return ["● Strain 1", "■ Strain 2"].map((title, index) => {
    const spread = estimate_g_l ? `± ${(196 * estimate_log_sd[index]).toFixed(1)} %, ` : "";
    const remark = `${spread}ref. ${+reference_g_l[index].toPrecision(3)}`;
    return tile(`strain${index + 1}`, title, figure(estimate_g_l?.[index]), "g/L", remark);
  });
}

export function tiles(status) {
  const { estimate_g_l, reference_g_l, mode, link, alarms, reading_age_h } = status;
  const ratio = (pair) => figure(pair && pair[0] / pair[1]);
  const culture = [
    ...strainTiles(status),
    tile("", "Ratio b1 / b2", ratio(estimate_g_l), "", `ref. ${ratio(reference_g_l)}`),
  ];
  if (hasEnded(status)) {
    return [...culture, tile("", "Ended", duration(status.heartbeat_age_s), "ago", localTime(status.timestamp))];
  }
  // Of a loop that is not running, the journal tells only how things were.
  const isLive = status.state === "running";
  const live = (text) => (isLive ? text : "unknown");
  const warnIf = (condition) => (isLive && condition ? "warning" : "");
  const light = (style, title, value, unit, remark) =>
    tile(style, title, live(figure(value)), isLive ? unit : "", remark);
  const age_s = reading_age_h * 3600 + status.heartbeat_age_s;
  const isStale = Object.keys(alarms).some((name) => name.startsWith("stale_sensor"));
  return [
    ...culture,
    light("strain1", "Blue light", status.blue_w_m2, "W/m²", "for strain 1"),
    light("strain2", "Red light", status.red_uw_cm2, "µW/cm²", "for strain 2"),
    tile(warnIf(mode !== "tracking"), "Mode", live(mode ?? "starting"), "", (isLive && MODES[mode]) || ""),
    tile(warnIf(link !== "up"), "Link", live(link), "", status.plant),
    reading_age_h == null
      ? tile(warnIf(true), "Last reading", "none", "", "")
      : tile(warnIf(isStale), "Last reading", duration(age_s), "ago", ""),
  ];
}
