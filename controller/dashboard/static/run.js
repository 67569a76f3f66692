// One run's page: its tiles, charts and events.

import { Charts, element } from "../shared/charts.js";
import { address, get } from "./server.js";
import { about, isUncontrolled, localTime, tiles, trouble } from "./status.js";

const byId = (id) => document.getElementById(id);

function eventRow({ time_h, timestamp, kind, name, message }) {
  const cells = [`${time_h.toFixed(2)} h`, localTime(timestamp), `${kind}: ${name}`, message];
  return element("tr", kind, ...cells.map((text) => element("td", "", text)));
}

export class RunPage {
  /** `onStale` is called when the page wants `refresh` soon. */
  constructor(run, onStale) {
    Object.assign(this, { run, onStale, stretch: {}, drawn: null, status: null });
    this.charts = new Charts(byId("charts"), (zoom) =>
      this.look(zoom ? { span_h: zoom.to_h - zoom.from_h, to_h: zoom.to_h } : {}),
    );
    for (const button of byId("spans").querySelectorAll("button")) {
      button.onclick = () => this.look(button.value ? { span_h: button.value } : {});
    }
    for (const what of ["csv", "report"]) byId(what).href = address(what, { run });
  }

  look(stretch) {
    this.stretch = stretch;
    for (const button of byId("spans").querySelectorAll("button")) {
      button.ariaPressed = !stretch.to_h && button.value === (stretch.span_h ?? "");
    }
    this.onStale();
  }

  /** Returns what the top of the page should say. */
  async refresh() {
    const status = (this.status = await get("status", { run: this.run }));
    const alarms = Object.entries(status.alarms).map(([name, message]) =>
      element("li", "", element("b", "", `▲ ${name}: `), message),
    );
    const banner = isUncontrolled(status) ? trouble(status) : null;
    if (!status.error) {
      byId("alarms").replaceChildren(...alarms);
      byId("tiles").replaceChildren(...tiles(status));
    }
    byId("run").classList.toggle("stale", Boolean(banner));
    return { name: this.run, state: status.state, about: about(status), banner, alarms: alarms.length };
  }

  /** Fetches the charts again only once they would look different. */
  async redraw() {
    const { stretch, drawn } = this, { error, time_h, period, events, state } = this.status;
    const version = `${period} ${events} ${state}`;
    const isCurrent = drawn?.stretch === stretch && drawn.version === version;
    if (error || (isCurrent && Math.abs(time_h - drawn.time_h) <= drawn.pixel_h)) return;
    const history = await get("history", { run: this.run, ...stretch });
    this.charts.show(history);
    this.drawn = { stretch, version, time_h, pixel_h: (history.to_h - history.from_h) / 1000 };
    byId("events").replaceChildren(...history.events.map(eventRow));
    byId("event-count").textContent =
      history.events.length < events
        ? `${history.events.length} of ${events}, the newest in the charts’ hours. The report has all.`
        : "";
  }
}
