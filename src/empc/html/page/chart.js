// Axes and lines on a canvas, and the charts of the closed loop.

const [INK, QUIET, GRID, BLUE, RED, REFUSED] =
  ["#1b1f24", "#59636e", "#e6eaee", "#0072b2", "#c62828", "#e9ebee"];

const short = (value, digits = 4) => {
  const rounded = Number(value.toPrecision(digits));
  const isPlain = rounded === 0 || (Math.abs(rounded) >= 1e-4 && Math.abs(rounded) < 1e6);
  return isPlain ? String(rounded) : rounded.toExponential();
};

function padded([low, high]) {
  const margin = (high - low) * 0.06 || Math.abs(high) || 1;
  return [low - margin, high + margin];
}

function ticks([low, high], most) {
  const rough = (high - low) / Math.max(most, 2);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, index) => (first + index) * step);
}

/** Clears a canvas and draws its axes. `ranges` and all points are in the user's units. */
class Chart {
  constructor(canvas, ranges, labels, rightMargin = 14) {
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    [this.left, this.top, this.ranges] = [labels[1] ? 76 : 58, 8, ranges];
    [this.width, this.height] = [Math.max(width - this.left - rightMargin, 1), height - 48];
    this.pen = canvas.getContext("2d");
    this.pen.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(this.pen, { font: "12px system-ui, sans-serif", textBaseline: "middle" });
    const [[x0, x1], [y0, y1]] = ranges;
    for (const x of ticks(ranges[0], this.width / 70)) {
      this.line([[x, y0], [x, y1]], GRID);
      this.text(short(x, 8), this.x(x), this.top + this.height + 12);
    }
    for (const y of ticks(ranges[1], this.height / 30)) {
      this.line([[x0, y], [x1, y]], GRID);
      this.text(short(y, 8), this.left - 6, this.y(y), "right");
    }
    this.text(labels[0], this.left + this.width / 2, height - 10);
    if (labels[1]) this.upright(labels[1], 9);
    this.pen.strokeStyle = QUIET;
    this.pen.strokeRect(this.left - 0.5, this.top - 0.5, this.width + 1, this.height + 1);
  }

  x(value) {
    const [low, high] = this.ranges[0];
    return this.left + ((value - low) / (high - low)) * this.width;
  }

  y(value) {
    const [low, high] = this.ranges[1];
    return this.top + ((high - value) / (high - low)) * this.height;
  }

  /** The point at these shares of the width and the height, from the top left. */
  at(across, down) {
    const [[x0, x1], [y0, y1]] = this.ranges;
    return [x0 + across * (x1 - x0), y1 - down * (y1 - y0)];
  }

  text(words, x, y, textAlign = "center") {
    Object.assign(this.pen, { textAlign, fillStyle: QUIET }).fillText(words, x, y);
  }

  upright(words, x) {
    this.pen.save();
    this.pen.rotate(-Math.PI / 2);
    this.text(words, -this.top - this.height / 2, x);
    this.pen.restore();
  }

  /** A NaN breaks the line. */
  line(points, strokeStyle, lineWidth = 1, { dash = [], fill = null } = {}) {
    const { pen } = this;
    pen.save();
    pen.beginPath();
    pen.rect(this.left, this.top, this.width, this.height);
    pen.clip();
    pen.beginPath();
    points.forEach(([x, y], i) => {
      const isJoined = i > 0 && !Number.isNaN(points[i - 1][1]);
      pen[isJoined ? "lineTo" : "moveTo"](this.x(x), clamp(this.y(y), -1e5, 1e5));
    });
    if (fill) Object.assign(pen, { fillStyle: fill }).fill();
    pen.setLineDash(dash);
    Object.assign(pen, { strokeStyle, lineWidth, lineJoin: "round" }).stroke();
    pen.restore();
  }

  mark([x, y]) {
    this.pen.beginPath();
    const left = clamp(this.x(x), this.left, this.left + this.width);
    this.pen.arc(left, clamp(this.y(y), this.top, this.top + this.height), 4.5, 0, 2 * Math.PI);
    Object.assign(this.pen, { fillStyle: INK, strokeStyle: "#fff", lineWidth: 1.5 }).fill();
    this.pen.stroke();
  }
}

function drawRuns(canvas, { values, reference, bounds, samples, duration, isHeld }) {
  const [unit, factor] = duration >= 1 ? ["s", 1] : duration >= 1e-3 ? ["ms", 1e3] : ["µs", 1e6];
  const time = (sample) => (sample / (samples - 1)) * duration * factor;
  const shown = [...values, ...(reference ?? []), ...bounds].filter(Number.isFinite);
  let range = shown.length ? [Math.min(...shown), Math.max(...shown)] : [0, 0];
  const span = bounds[1] - bounds[0];
  // A run that diverges would flatten all the others.
  if (span > 0) range = range.map((end) => clamp(end, bounds[0] - 2 * span, bounds[1] + 2 * span));
  const chart = new Chart(canvas, [[0, time(samples - 1)], padded(range)], [`time (${unit})`]);
  const curve = (run, steps) =>
    [...run].flatMap((y, k) => (steps ? [[time(k), y], [time(k + 1), y]] : [[time(k), y]]));
  for (const y of bounds) chart.line([[0, y], [time(samples), y]], RED, 1, { dash: [6, 4] });
  for (let start = 0; start < values.length; start += samples) {
    const run = values.subarray(start, start + samples);
    chart.line(curve(run, isHeld), BLUE, values.length > samples ? 0.8 : 1.5);
  }
  if (reference) chart.line(curve(reference, true), INK, 1.2, { dash: [2, 3] });
}
