// Which charts a history makes, and what is in each.

// After Okabe and Ito. Each strain has the colour of its light, and a shape of its own besides.
const BLUE = "#0072b2", VERMILION = "#d55e00", GREEN = "#007a5a";
export const SLATE = "#4b5866", INK = "#18222c";
export const DARKER = { [BLUE]: "#00456c", [VERMILION]: "#8f3f00" };

/** Each chart's traces. A trace has a line, and may have a reference, a band and readings. */
export function layOut({ periods, lights, readings, offline }) {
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
    return { title, unit: isLog ? `${unit}, log scale` : unit, isLog, traces, time_h: lights.time_h };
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
    light("Blue light", "W/m²", BLUE, lights.blue_w_m2),
    light("Red light", "µW/cm²", VERMILION, lights.red_uw_cm2),
  ].flatMap((layout) => (layout ? [{ time_h: periods.time_h, ...layout }] : []));
}

/** Fits the lines, and the readings near them: one wild reading must not flatten a month. */
export function valueRange({ traces, time_h }, { from_h, to_h }) {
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
