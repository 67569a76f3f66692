// A card for each run, with those that need someone first.

import { element } from "../shared/charts.js";
import { get } from "./server.js";
import { about, badge, hasEnded, isUncontrolled, strainTiles } from "./status.js";

function urgency(run) {
  if (isUncontrolled(run)) return 0;
  return hasEnded(run) ? 3 : Object.keys(run.alarms).length ? 1 : 2;
}

function card(run) {
  const alarms = Object.keys(run.alarms).join(", ");
  const style = isUncontrolled(run) ? "card summary uncontrolled stale" : "card summary";
  const made = element("a", style, element("h2", "", run.name, badge(run.state)));
  const mode = run.state === "running" && run.mode ? ` · ${run.mode}` : "";
  made.append(element("p", "quiet", run.error ?? about(run) + mode));
  if (!run.error) made.append(element("dl", "tiles", ...strainTiles(run)));
  if (alarms) made.append(element("p", "alarms", `▲ ${alarms}`));
  return Object.assign(made, { href: `?${new URLSearchParams({ run: run.name })}` });
}

/** Returns what the top of the page should say. */
export async function refreshOverview(main) {
  const runs = (await get("runs")).sort((a, b) => urgency(a) - urgency(b));
  const cards = runs.map(card);
  if (!runs.length) cards.push(element("p", "card", "No runs here yet. A new one appears by itself."));
  // Cards that have not changed stay, and keep the focus.
  cards.forEach((made, index) => {
    const shown = main.children[index];
    if (!shown) main.append(made);
    else if (!shown.isEqualNode(made)) shown.replaceWith(made);
  });
  while (main.children.length > cards.length) main.lastChild.remove();
  const names = runs.filter(isUncontrolled).map(({ name }) => name);
  const headline = `No control of ${names.length === 1 ? "one run" : `${names.length} runs`}`;
  const listed = names.slice(0, 5).join(", ") + (names.length > 5 ? ", …" : "");
  const alarms = runs.some((run) => urgency(run) === 1);
  return { name: "Runs", alarms, banner: names.length ? [headline, listed] : null };
}
