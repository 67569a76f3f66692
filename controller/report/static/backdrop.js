// What is painted on a chart by hand, since it does not share the lines' times.

import { INK, SLATE } from "./layout.js";

const SHADE = "#e69f0026";
const EVENT_MARKS = { alarm: "▲", operator: "▼" };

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
export function drawBackdrop(plot, { traces }, { periods, events }) {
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
