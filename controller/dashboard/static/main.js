// Keeps the page fresh, and says so loudly when it cannot.

import { connectForms, enableForms, onSubmit } from "./forms.js";
import { refreshOverview } from "./overview.js";
import { RunPage } from "./run.js";
import { post, Refusal } from "./server.js";
import { badge, duration } from "./status.js";

const REFRESH_MS = 2_000;
const FRESH_FOR_MS = 10_000;

const byId = (id) => document.getElementById(id);
const run = new URLSearchParams(location.search).get("run");
const page = run === null ? null : new RunPage(run, refreshSoon);
let heardMs = Date.now(), wake = () => {}, isWanted = false;

function refreshSoon() {
  isWanted = true;
  wake();
}

function showBanner(banner, isLost = false) {
  document.body.classList.toggle("lost", isLost);
  byId("banner").hidden = !banner;
  banner?.forEach((text, index) => {
    const line = byId("banner").children[index];
    if (line.textContent !== text) line.textContent = text;
  });
}

function show(main, { name, state, about = "", banner, alarms }) {
  for (const each of document.querySelectorAll("body > main")) each.hidden = each.id !== main;
  [byId("name").textContent, byId("about").textContent] = [name, about];
  badge(state ?? "", byId("state")).hidden = !state;
  showBanner(banner);
  const warning = banner ? `⚠ ${(state ?? "no control").toUpperCase()} · ` : alarms ? "▲ ALARM · " : "";
  document.title = `${warning}${name} · optoloop`;
}

function showLost() {
  const age = duration((Date.now() - heardMs) / 1000);
  const advice = "The loop may still be running, or its computer may be down. Trying again.";
  showBanner(["No contact with the dashboard’s server", `All below is ${age} old. ${advice}`], true);
  badge("unknown", byId("state"));
  document.title = "⚠ NO CONTACT · optoloop";
  enableForms(null);
}

async function refresh() {
  try {
    if (page) show("run", await page.refresh());
    else show("runs", await refreshOverview(byId("runs")));
    heardMs = Date.now();
    enableForms(page?.status);
    await page?.redraw();
  } catch (error) {
    console.warn(error);
    if (!(error instanceof Refusal)) showLost();
    else if (error.status === 401) show("login", { name: "Dashboard" });
    else show(null, { name: run ?? "Runs", banner: ["Nothing can be shown", error.message] });
  }
}

if (page) connectForms(page);
const login = byId("login").querySelector("form");
onSubmit(login, async () => {
  await post("login", {}, login.token.value);
  location.reload();
});
// A phone that wakes up still shows what it knew hours ago.
document.addEventListener("visibilitychange", () => {
  if (!document.hidden && Date.now() - heardMs > FRESH_FOR_MS) showLost();
  refreshSoon();
});

for (;;) {
  isWanted = false;
  await refresh();
  if (!isWanted) await new Promise((resolve) => setTimeout((wake = resolve), REFRESH_MS));
}
