// Ties the controls to the pictures.

const one = (id) => document.getElementById(id);
const all = (selector) => [...document.querySelectorAll(selector)];

const { slices: tables, charts: runs } = await unpack(JSON.parse(one("data").textContent));
const slices = new Slices(tables);
const exactly = evaluator(tables, true);
const [numbers, sliders] = ["number", "range"].map((type) => all(`.parameter [type=${type}]`));
const point = [...tables.point];
const charts = {};
let [across, up] = [0, point.length > 1 ? 1 : null];
let isPending = false;

function draw() {
  isPending = false;
  const view = {
    point, across, up,
    output: one("output").selectedIndex,
    paint: one("paint").value,
    outlines: one("outlines").checked,
    zoom: one("zoom").checked,
    sets: all(".set").map((box) => box.checked),
  };
  const regions = slices.regions(view);
  if (up !== null) charts.map = slices.drawMap(one("map"), view, regions);
  charts.cut = slices.drawCut(one("cut"), view);
  one("count").textContent = `(${regions.length} in this slice)`;
  all(".missed").forEach((note, i) => {
    const isMet = slices.outlines(tables.sets[i].pieces, view).length > 0;
    note.textContent = isMet ? "" : "(not in this slice)";
  });
}

/** Shows the point and its answer at once, and the pictures with the next frame. */
function update(typedIn = null) {
  point.forEach((value, i) => {
    sliders[i].value = value;
    if (numbers[i] !== typedIn) numbers[i].value = value;
  });
  const answers = tables.outputs.map((_, output) => exactly(point, output));
  const cells = [...answers.map(({ value }) => short(value, 9)), STATUSES[answers[0].status]];
  all("#answer td").forEach((cell, i) => (cell.textContent = cells[i]));
  [one("across").selectedIndex, one("up").selectedIndex] = [across, up];
  if (!isPending) requestAnimationFrame(draw);
  isPending = true;
}

/** Sets a parameter from the pointer, to no more digits than a pointer can mean. */
function slide(axis, value) {
  const { min, max } = tables.parameters[axis];
  const step = 10 ** Math.floor(Math.log10((max - min) / 2000));
  point[axis] = clamp(Number((Math.round(value / step) * step).toPrecision(12)), min, max);
}

function putAcross(axis) {
  if (axis === up) up = across;
  across = axis;
}

function readControl({ target }) {
  const { valueAsNumber, selectedIndex } = target;
  if (sliders.includes(target)) slide(sliders.indexOf(target), valueAsNumber);
  if (numbers.includes(target) && Number.isFinite(valueAsNumber)) {
    point[numbers.indexOf(target)] = valueAsNumber;
  }
  if (target.id === "across") putAcross(selectedIndex);
  if (target.id === "up") [across, up] = [selectedIndex === across ? up : across, selectedIndex];
  update(target);
}

for (const type of ["input", "change"]) one("controls").addEventListener(type, readControl);
one("controls").addEventListener("submit", (event) => event.preventDefault());

for (const id of ["map", "cut"]) {
  const follow = ({ buttons, offsetX, offsetY }) => {
    if (buttons !== 1) return;
    const { left, top, width, height } = charts[id];
    const [x, y] = charts[id].at((offsetX - left) / width, (offsetY - top) / height);
    slide(across, x);
    if (id === "map") slide(up, y);
    update();
  };
  for (const type of ["pointerdown", "pointermove"]) one(id).addEventListener(type, follow);
}

for (const button of all("[data-point]")) {
  button.addEventListener("click", () => {
    Object.assign(point, JSON.parse(button.dataset.point));
    if (button.dataset.across) {
      putAcross(Number(button.dataset.across));
      [one("output").selectedIndex, one("paint").value] = [button.dataset.output, "gain"];
      one("slices").scrollIntoView();
    }
    update();
  });
}

function drawAll() {
  all(".charts canvas").forEach((canvas, i) => drawRuns(canvas, runs[i]));
  update();
  draw();
}

addEventListener("resize", drawAll);
drawAll();
document.body.dataset.ready = "true";
