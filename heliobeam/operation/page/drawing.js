// The page's three kinds of picture: a map of the receiver, the field, and the last hour.

// Matplotlib's inferno, as in the reports, at five even stops.
const SCALE = [[0, 0, 4], [87, 16, 110], [188, 55, 84], [249, 142, 9], [252, 255, 164]];
const OVER_LIMIT = "#00e5ff";
const UNSEEN = "#c8ccd2";
const INK = "#5a6470";
const HISTORY_MIN = 60;

export const HELIOSTAT_COLOURS = {
  "on the receiver": "#f0a500",
  shaded: "#46628a",
  defocused: "#b4bac2",
  unavailable: "#1c2127",
  stuck: "#e0001b",
};

// Clears a canvas, sizes it to the screen's pixels, and gives its context and its size.
function blank(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  pen.fillStyle = INK;
  return { pen, width, height };
}

function colour(share) {
  const place = Math.min(Math.max(share, 0), 1) * (SCALE.length - 1);
  const below = Math.min(Math.floor(place), SCALE.length - 2);
  const mixed = SCALE[below].map((low, i) => low + (SCALE[below + 1][i] - low) * (place - below));
  return `rgb(${mixed.join(",")})`;
}

export function extent(values) {
  const known = values.filter((value) => value !== null);
  return known.reduce(([low, high], x) => [Math.min(low, x), Math.max(high, x)], [Infinity, -Infinity]);
}

// `rows` holds null where a bin is not seen. With `marksOver`, what passes `high` stands out.
export function drawMap(canvas, rows, { low, high, unit, marksOver }) {
  const { pen, width, height } = blank(canvas);
  if (!rows) {
    pen.fillText("No data", 4, 16);
    return;
  }
  const mapHeight = height - 34;
  const binWidth = width / rows[0].length;
  const binHeight = mapHeight / rows.length;
  rows.forEach((row, r) => row.forEach((value, c) => {
    if (value === null) pen.fillStyle = UNSEEN;
    else if (marksOver && value > high) pen.fillStyle = OVER_LIMIT;
    else pen.fillStyle = colour((value - low) / (high - low || 1));
    pen.fillRect(c * binWidth, r * binHeight, binWidth + 0.5, binHeight + 0.5);
  }));
  const barWidth = width - 150;
  for (let x = 0; x < barWidth; x++) {
    pen.fillStyle = colour(x / barWidth);
    pen.fillRect(x, mapHeight + 6, 1.5, 10);
  }
  const keys = [[UNSEEN, "unseen"], ...(marksOver ? [[OVER_LIMIT, "over AFD"]] : [])];
  keys.forEach(([fill, label], place) => {
    const x = width - 55 - 75 * place;
    pen.fillStyle = fill;
    pen.fillRect(x, mapHeight + 6, 50, 10);
    pen.fillStyle = INK;
    pen.fillText(label, x, height - 4);
  });
  pen.fillText(`${low.toFixed(0)}`, 0, height - 4);
  pen.textAlign = "right";
  pen.fillText(`${high.toFixed(0)} ${unit}`, barWidth, height - 4);
}

// North is up, and the tower is the triangle. Shade is a patch behind the heliostat's own colour.
export function drawField(canvas, positions, groups) {
  const { pen, width, height } = blank(canvas);
  const [west, east] = extent([0, ...positions.map((position) => position[0])]);
  const [south, north] = extent([0, ...positions.map((position) => position[1])]);
  const scale = Math.min((width - 24) / (east - west || 1), (height - 24) / (north - south || 1));
  const place = ([x, y]) => [
    width / 2 + (x - (west + east) / 2) * scale,
    height / 2 - (y - (south + north) / 2) * scale,
  ];
  const radius = Math.min(Math.max(50 / Math.sqrt(positions.length), 0.9), 4);
  const dots = (rows, name, size) => {
    pen.fillStyle = HELIOSTAT_COLOURS[name];
    for (const row of rows) {
      pen.beginPath();
      pen.arc(...place(positions[row]), size, 0, 2 * Math.PI);
      pen.fill();
    }
  };
  dots(groups.shaded, "shaded", 2 * radius);
  dots(positions.keys(), "on the receiver", radius);
  dots(groups.defocused, "defocused", radius);
  dots(groups.unavailable, "unavailable", radius);
  dots(groups.stuck, "stuck", radius + 1.5);
  pen.fillStyle = INK;
  pen.textAlign = "center";
  pen.textBaseline = "middle";
  pen.fillText("▲", ...place([0, 0]));
}

// `history` holds rows whose first entry is the time in seconds before the latest step.
// `lines` maps a column to its colour. A line is broken at a null, and over a pause of `gapS`.
export function drawHistory(canvas, history, lines, gapS) {
  const { pen, width, height } = blank(canvas);
  const columns = Object.keys(lines);
  const [low, high] = extent([0, ...history.flatMap((row) => columns.map((c) => row[c]))]);
  const x = (seconds) => 48 + (width - 64) * (1 + seconds / (60 * HISTORY_MIN));
  const y = (value) => 8 + (height - 32) * (1 - (value - low) / (high - low || 1));
  pen.textAlign = "center";
  for (let minutes = 0; minutes <= HISTORY_MIN; minutes += 15) {
    pen.fillText(minutes ? `−${minutes} min` : "now", x(-60 * minutes), height - 4);
  }
  pen.textAlign = "right";
  const isClearOfZero = (value) => Math.abs(y(value) - y(0)) > 12;
  for (const value of [0, ...[low, (low + high) / 2, high].filter(isClearOfZero)]) {
    pen.fillStyle = value === 0 ? INK : UNSEEN;
    pen.fillRect(48, y(value), width - 64, 1);
    pen.fillStyle = INK;
    pen.fillText(Number(value.toPrecision(3)), 42, y(value) + 4);
  }
  pen.lineWidth = 1.5;
  for (const column of columns) {
    pen.strokeStyle = lines[column];
    pen.beginPath();
    history.forEach((row, place) => {
      if (row[column] === null) return;
      const before = history[place - 1];
      const goesOn = before && before[column] !== null && row[0] - before[0] < gapS;
      if (!goesOn) pen.moveTo(x(row[0]) - 1, y(row[column]));
      pen.lineTo(x(row[0]), y(row[column]));
    });
    pen.stroke();
  }
}
