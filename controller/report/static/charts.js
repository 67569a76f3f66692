// Draws what history.py reads. The report holds a copy of this file, so it imports nothing.

// Okabe and Ito's colours. Each strain has that of its light, and a shape of its own besides.
const BLUE = "#0072b2", VERMILION = "#d55e00", GREEN = "#007a5a", SLATE = "#4b5866";
const INK = "#18222c", FAINT = "#5d6b79", GRID = "#e9edf1", SHADE = "#e69f0026";
const FONT = "12px system-ui, sans-serif";
const HOUR_STEPS = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1, 2, 3, 6, 12].concat(
  [1, 2, 4, 7, 14, 28, 56, 112, 365, 3650, 36500].map((days) => 24 * days),
);
const LOG_SCALE = { distr: 4, asinh: 0.05 };
const LOG_AXIS = {
  splits: (plot) => [0, 0.1, 1, 10, 100].filter((tick) => tick <= plot.scales.y.max),
  filter: (_, ticks) => ticks,
};
const EVENT_MARKS = { alarm: "▲", operator: "▼" };

/** Text is only ever appended as text, so no name or note can become markup. */
export function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

export const figure = (value) =>
  value == null ? "–" : value === 0 || value >= 100 ? value.toFixed(0) : value.toPrecision(3);

/** Each chart's traces. A trace has a line, and may have a reference, a band and readings. */
function layOut({ periods, readings, offline }) {
  const trace = (label, colour, quantity, combine, scale = 1) => {
    const [line, reference, truth] = ["estimate", "ref", "true"].map((kind) =>
      periods[`b1_${kind}`].map((b1, row) =>
        b1 == null ? null : scale * combine(b1, periods[`b2_${kind}`][row]),
      ),
    );
    return {
      ...{ label, colour, line, reference, truth, scale, square: quantity === "b2" },
      ...{ low: periods[`${quantity}_low`], high: periods[`${quantity}_high`] },
      ...{ readings: readings[quantity], offline: offline[quantity] },
    };
  };
  // Full light is about a hundred times the light that holds a strain, and would flatten it.
  const light = (title, unit, colour, line) => {
    const lit = line.filter((value) => value > 0).sort((a, b) => a - b);
    const isLog = lit.at(-1) > Math.max(1, 8 * lit[lit.length >> 2]);
    const traces = [{ label: "", colour, line, isLight: true }];
    return { title, unit: isLog ? `${unit}, log scale` : unit, isLog, traces };
  };
  const strains = [
    trace("● Strain 1", BLUE, "b1", (b1) => b1),
    trace("■ Strain 2", VERMILION, "b2", (_, b2) => b2),
  ];
  const share = trace("", GREEN, "fraction", (b1, b2) => b1 / (b1 + b2), 100);
  const total = trace("", SLATE, "total", (b1, b2) => b1 + b2);
  return [
    { title: "Biomass", unit: "g/L", height: 290, traces: strains },
    (total.readings || total.offline) && { title: "Total biomass", unit: "g/L", traces: [total] },
    { title: "Ratio, as strain 1’s share", unit: "%", traces: [share] },
    light("Blue light", "W/m²", BLUE, periods.blue_w_m2),
    light("Red light", "µW/cm²", VERMILION, periods.red_uw_cm2),
  ].filter(Boolean);
}

/** Fits the lines, and the readings near them: one wild reading must not flatten a month. */
function valueRange({ traces }, { periods: { time_h }, from_h, to_h }) {
  const inView = (_, row) => !(time_h[row + 1] < from_h || time_h[row - 1] > to_h);
  const known = (values) => values.filter((value) => value != null);
  const lines = known(
    traces.flatMap((t) => [t.line, t.reference, t.truth].flatMap((c) => c?.filter(inView) ?? [])),
  );
  const [least, most] = [Math.min(...lines), Math.max(...lines)];
  if (traces[0].isLight || !lines.length) return [0, most > 0 ? most * 1.1 : 1];
  const near = known(
    traces.flatMap((t) => [
      ...[t.low, t.high].flatMap((column) => column?.filter(inView) ?? []),
      ...[t.readings, t.offline].flatMap((dots) =>
        dots ? [...dots.least, ...dots.most].map((value) => value * t.scale) : [],
      ),
    ]),
  ).filter((value) => value > least / 1.5 && value < most * 1.5);
  const [low, high] = [Math.min(least, ...near), Math.max(most, ...near)];
  const margin = Math.max((high - low) * 0.08, high * 0.02);
  return [Math.max(low - margin, 0), high + margin];
}

function drawDots(plot, trace, dots, isOffline) {
  const { ctx, bbox } = plot, px = uPlot.pxRatio;
  const toY = (value) => plot.valToPos(value * trace.scale, "y", true);
  const isCrowded = dots.time_h.length > bbox.width / px / 6;
  const radius = (isOffline ? 5.5 : isCrowded ? 1.1 : 2.4) * px;
  dots.time_h.forEach((time_h, row) => {
    const x = plot.valToPos(time_h, "x", true), y = toY(dots.mean[row]);
    const [top, bottom] = [toY(dots.most[row]), toY(dots.least[row])];
    ctx.fillStyle = `${trace.colour}30`;
    ctx.fillRect(x - px / 2, top, px, bottom - top);
    ctx.fillStyle = `${trace.colour}${isOffline ? "" : isCrowded ? "70" : "a0"}`;
    if (top < bbox.top) ctx.fillText("↑", x, bbox.top + 7 * px);
    if (bottom > bbox.top + bbox.height) ctx.fillText("↓", x, bbox.top + bbox.height - 7 * px);
    ctx.beginPath();
    if (isOffline) {
      for (const [dx, dy] of [[0, -1], [1, 0], [0, 1], [-1, 0]]) {
        ctx.lineTo(x + dx * radius, y + dy * radius);
      }
      ctx.closePath();
      Object.assign(ctx, { strokeStyle: INK, lineWidth: 2.5 * px }).stroke();
    } else if (trace.square) ctx.rect(x - radius * 0.9, y - radius * 0.9, radius * 1.8, radius * 1.8);
    else ctx.arc(x, y, radius, 0, 2 * Math.PI);
    ctx.fill();
  });
}

/** What lies under the lines: periods out of tracking, events and readings. */
function drawBackdrop(plot, { traces }, { periods, events }) {
  const { ctx, bbox } = plot, px = uPlot.pxRatio;
  const toX = (time_h) => plot.valToPos(time_h, "x", true);
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left - 4 * px, bbox.top, bbox.width + 8 * px, bbox.height);
  ctx.clip();
  ctx.setLineDash([]);
  Object.assign(ctx, { textAlign: "center", textBaseline: "middle", fillStyle: SHADE });
  ctx.font = `${11 * px}px system-ui, sans-serif`;
  periods.time_h.slice(1).forEach((end_h, row) => {
    const [left, right] = [periods.time_h[row], end_h].map((time_h) => Math.round(toX(time_h)));
    if (periods.not_tracking[row]) ctx.fillRect(left, bbox.top, right - left, bbox.height);
  });
  for (const { kind, time_h } of events.filter(({ kind }) => kind in EVENT_MARKS)) {
    ctx.fillStyle = `${INK}28`;
    ctx.fillRect(toX(time_h) - px / 2, bbox.top, px, bbox.height);
    ctx.fillStyle = kind === "alarm" ? "#b3261e" : SLATE;
    if (traces.length > 1) ctx.fillText(EVENT_MARKS[kind], toX(time_h), bbox.top + 5 * px);
  }
  for (const trace of traces) if (trace.readings) drawDots(plot, trace, trace.readings, false);
  for (const trace of traces) if (trace.offline) drawDots(plot, trace, trace.offline, true);
  ctx.restore();
}

/** uPlot's series and bands for these traces, and the column of each series. */
function seriesOf({ traces }, history) {
  const series = [{}], bands = [], columns = [history.periods.time_h];
  const stepped = uPlot.paths.stepped({ align: 1 });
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
    add(truth, { stroke, width: 1, dash: [2, 3].map((length) => length * uPlot.pxRatio) });
    add(line, { stroke, width: 2 });
    add(reference, { stroke: INK, width: 1.2, dash: [6, 4].map((l) => l * uPlot.pxRatio), paths });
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
        ...{ y: false, points: { show: false }, drag: { setScale: false, dist: 8 } },
        sync: { key: "time", filters: { pub: (type) => type === "mousemove" || type === "mouseleave" } },
      },
      hooks: {
        drawAxes: [(plot) => drawBackdrop(plot, this.layout, this.history)],
        setCursor: [(plot) => this.describe(plot.cursor.idx)],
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
    return [from_h, to_h > from_h ? to_h : from_h + 1];
  }

  update(layout, history) {
    Object.assign(this, { layout, history });
    this.plot.setData(seriesOf(layout, history).columns);
  }

  describe(row) {
    const values = this.layout.traces.map(({ line, reference }) =>
      reference ? `${figure(line[row])} (ref. ${figure(reference[row])})` : figure(line[row]),
    );
    const time_h = this.history.periods.time_h[row];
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
