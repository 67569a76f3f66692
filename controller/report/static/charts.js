// Draws what history.py reads, for the dashboard and the report alike.

import { drawBackdrop } from "./backdrop.js";
import { DARKER, INK, layOut, valueRange } from "./layout.js";

const FAINT = "#5d6b79", GRID = "#e9edf1";
const FONT = "12px system-ui, sans-serif";
const HOUR_STEPS = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1, 2, 3, 6, 12].concat(
  [1, 2, 4, 7, 14, 28, 56, 112, 365, 3650, 36500].map((days) => 24 * days),
);
const LOG_SCALE = { distr: 4, asinh: 0.05 };
const LOG_AXIS = {
  splits: (plot) => [0, 0.1, 1, 10, 100].filter((tick) => tick <= plot.scales.y.max),
  filter: (_, ticks) => ticks,
};

/** Text is only ever appended as text, so no name or note can become markup. */
export function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

export const figure = (value) =>
  value == null ? "–" : value === 0 || value >= 100 ? value.toFixed(0) : value.toPrecision(3);

/** uPlot's series and bands for these traces, and the column of each series. */
function seriesOf({ traces, time_h }, history) {
  const series = [{}], bands = [], columns = [time_h];
  const stepped = uPlot.paths.stepped({ align: 1 });
  const dash = (...lengths) => lengths.map((length) => length * uPlot.pxRatio);
  const add = (column, style) => {
    series.push({ points: { show: false }, ...style });
    return columns.push(column) - 1;
  };
  for (const { colour: stroke, line, reference, truth, low, high, isLight } of traces) {
    if (isLight) {
      add(line, { stroke, width: 1.5, fill: `${stroke}22`, paths: stepped });
      continue;
    }
    if (low) {
      const edge = { stroke: "transparent", width: 1 };
      bands.push({ series: [add(high, edge), add(low, edge)], fill: `${stroke}26` });
    }
    const paths = history.reference_steps ? stepped : uPlot.paths.linear();
    add(truth, { stroke, width: 1, dash: dash(2, 3) });
    add(line, { stroke, width: 2 });
    add(reference, { stroke: DARKER[stroke] ?? INK, width: 1.3, dash: dash(6, 4), paths });
  }
  return { series, bands, columns };
}

class Chart {
  constructor(parent, layout, history, onZoom) {
    Object.assign(this, { layout, history, readout: element("span", "readout") });
    const names = layout.traces.map(({ label, colour }) => {
      const name = element("span", "name", label);
      name.style.color = colour;
      return name;
    });
    const title = element("b", "", layout.title, element("span", "quiet", ` ${layout.unit}`));
    const caption = element("figcaption", "", title, ...names, this.readout);
    this.box = parent.appendChild(element("figure", "", caption));
    const { series, bands, columns } = seriesOf(layout, history);
    const axis = { stroke: FAINT, font: FONT, grid: { stroke: GRID, width: 1 }, ticks: { show: false } };
    const hours = (_, ticks) => ticks.map((tick) => `${+tick.toFixed(3)} h`);
    const numbers = (_, ticks) => ticks.map((tick) => +tick.toPrecision(4));
    const options = {
      ...{ series, bands, ...this.size(), legend: { show: false }, padding: [6, 18, 0, 0] },
      scales: {
        x: { time: false, range: () => this.timeRange() },
        y: { range: () => valueRange(this.layout, this.history), ...(layout.isLog && LOG_SCALE) },
      },
      axes: [
        { ...axis, size: 24, space: 64, incrs: HOUR_STEPS, values: hours },
        { ...axis, size: 46, space: 26, values: numbers, ...(layout.isLog && LOG_AXIS) },
      ],
      cursor: {
        // A light holds from its row on, so the row before the pointer is the one that counts.
        dataIdx: (plot, _, row, time_h) =>
          layout.traces[0].isLight && row && plot.data[0][row] > time_h ? row - 1 : row,
        ...{ y: false, points: { show: false }, drag: { setScale: false, dist: 8 } },
        sync: { key: "time", filters: { pub: (type) => type === "mousemove" || type === "mouseleave" } },
      },
      hooks: {
        drawAxes: [(plot) => drawBackdrop(plot, this.layout, this.history)],
        setCursor: [(plot) => this.describe(plot.cursor.idxs[1])],
        setSelect: [
          (plot) => {
            const { left, width } = plot.select;
            const [from_h, to_h] = [left, left + width].map((x) => plot.posToVal(x, "x"));
            plot.setSelect({ width: 0, height: 0 }, false);
            if (to_h > from_h) onZoom({ from_h, to_h });
          },
        ],
      },
    };
    this.plot = new uPlot(options, columns, this.box);
    this.plot.over.addEventListener("dblclick", () => onZoom(null));
  }

  size() {
    return { width: this.box.clientWidth, height: this.layout.height ?? 115 };
  }

  timeRange() {
    const { from_h, to_h } = this.history;
    return [from_h, from_h ? to_h : Math.max(to_h, 0.1)];
  }

  update(layout, history) {
    Object.assign(this, { layout, history });
    this.plot.setData(seriesOf(layout, history).columns);
  }

  describe(row) {
    const values = this.layout.traces.map(({ line, reference }) =>
      reference ? `${figure(line[row])} (ref. ${figure(reference[row])})` : figure(line[row]),
    );
    const time_h = this.layout.time_h[row];
    this.readout.textContent = time_h == null ? "" : `${+time_h.toFixed(2)} h: ${values.join(", ")}`;
  }
}

function keyTo({ periods, offline, events }) {
  const entries = {
    reference: "reference",
    estimate: "estimate, with its 95 % interval",
    reading: "readings",
    truth: periods.b1_true.some((value) => value != null) && "simulated truth",
    offline: Object.keys(offline).length && "offline measurement",
    shade: periods.not_tracking.slice(0, -1).some(Boolean) && "not tracking",
    alarm: events.some(({ kind }) => kind === "alarm") && "alarm",
    operator: events.some(({ kind }) => kind === "operator") && "operator’s change",
  };
  return Object.entries(entries).flatMap(([kind, text]) => (text ? [element("li", kind, text)] : []));
}

export class Charts {
  /** `onZoom` gets `{from_h, to_h}` after a drag, and null after a double click. */
  constructor(parent, onZoom) {
    Object.assign(this, { parent, onZoom, charts: [], shape: "", key: element("ul", "key") });
    new ResizeObserver(() => {
      for (const chart of this.charts) chart.plot.setSize(chart.size());
    }).observe(parent);
  }

  show(history) {
    const layouts = layOut(history);
    const shape = `${layouts.map(({ unit }) => unit)} ${history.reference_steps}`;
    this.key.replaceChildren(...keyTo(history));
    if (shape === this.shape) {
      this.charts.forEach((chart, index) => chart.update(layouts[index], history));
    } else {
      // Held open while it is rebuilt, so that the page does not scroll.
      this.parent.style.minHeight = `${this.parent.offsetHeight}px`;
      for (const chart of this.charts) chart.plot.destroy();
      this.parent.replaceChildren(this.key);
      this.charts = layouts.map((layout) => new Chart(this.parent, layout, history, this.onZoom));
      this.shape = shape;
      queueMicrotask(() => (this.parent.style.minHeight = ""));
    }
    const label = `Charts from ${history.from_h.toFixed(1)} h to ${history.to_h.toFixed(1)} h`;
    Object.assign(this.parent, { role: "group", ariaLabel: label });
  }
}
