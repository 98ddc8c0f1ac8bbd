// Asks the service for its status, and shows it. All text goes in as text, never as HTML.
import { HELIOSTAT_COLOURS, drawField, drawHistory, drawMap, extent } from "./drawing.js";

const POLL_MS = 500;
const REQUEST_TIMEOUT_MS = 5000;
const NAMES_SHOWN = 12;
// The history has a point every 5 s at most, so a pause is never shorter than a few of those.
const SHORTEST_GAP_S = 15;
const READINGS = {
  inlet_c: ["Salt in", "°C"],
  outlet_c: ["Salt out", "°C"],
  mass_flow_kg_s: ["Flow", "kg/s"],
  air_c: ["Air", "°C"],
  wind_m_s: ["Wind", "m/s"],
};

const byId = (id) => document.getElementById(id);
let field = null;
let status = null;
let answeredMs = 0;
let answers = true;

function element(tag, text) {
  const made = document.createElement(tag);
  made.textContent = text;
  return made;
}

function quantity(value, unit) {
  const numbers = [value].flat();
  if (numbers.includes(null)) return "–";
  return `${numbers.map((number) => Number(number.toPrecision(4))).join(" / ")} ${unit}`;
}

function showFigures() {
  const { figures, readings, surface_c: surface, hottest_film_c: film } = status;
  const percent = (value) => (value === null ? "–" : `${value.toFixed(1)} %`);
  const shown = [
    ["Measured power", quantity(figures.measured_mw, "MW")],
    ["Expected power", quantity(status.expected_mw, "MW")],
    ["Peak flux", quantity(figures.peak_kw_m2, "kW/m²")],
    ["Exceedance", percent(figures.exceedance_pct)],
    ["Error of the prediction", percent(figures.flux_error_pct)],
    ["DNI", quantity(status.dni_w_m2, "W/m²")],
    ...(surface ? [["Hottest surface", quantity(extent(surface.flat())[1], "°C")]] : []),
    ...(film === null ? [] : [["Hottest film, computed", quantity(film, "°C")]]),
    ...Object.entries(readings).map(([key, x]) => [READINGS[key][0], quantity(x, READINGS[key][1])]),
  ];
  byId("figures").replaceChildren(...shown.map(([name, text]) => {
    const tile = element("div", "");
    tile.append(element("dt", name), element("dd", text));
    return tile;
  }));
}

// A receiver with an AFD in every bin is shown in percent of it, and any other in kW/m².
function showMaps() {
  const afd = status.afd_kw_m2;
  const maps = { measured: status.measured_kw_m2, predicted: status.predicted_kw_m2 };
  const hasAfd = afd.flat().every((limit) => limit !== null);
  const peak = extent([1, ...Object.values(maps).flat(2)])[1];
  const share = (flux, limit) => (flux === null ? null : (100 * flux) / Math.max(limit, 1));
  for (const [id, rows] of Object.entries(maps)) {
    if (hasAfd) {
      const shares = rows?.map((row, r) => row.map((flux, c) => share(flux, afd[r][c])));
      drawMap(byId(id), shares, { low: 0, high: 100, unit: "% of the AFD", marksOver: true });
    } else {
      drawMap(byId(id), rows, { low: 0, high: peak, unit: "kW/m²" });
    }
  }
  byId("prediction").textContent = status.prediction;
  const source = status.surface_is_measured ? "by the camera" : "by the heat balance";
  byId("surface-source").textContent = status.surface_c ? source : "";
  const [low, high] = extent(status.surface_c?.flat() ?? []);
  drawMap(byId("surface"), status.surface_c, { low, high, unit: "°C" });
}

function showField() {
  const groups = status.heliostats;
  drawField(byId("field"), field.positions_m, groups);
  const away = groups.stuck.length + groups.unavailable.length + groups.defocused.length;
  const lines = Object.entries(groups).map(([name, rows]) => {
    const names = rows.slice(0, NAMES_SHOWN).map((row) => field.ids[row]).join(", ");
    const more = rows.length > NAMES_SHOWN ? ", …" : "";
    return [name, `${rows.length} ${name}${names && name !== "shaded" ? `: ${names}${more}` : ""}`];
  });
  lines.unshift(["on the receiver", `${field.ids.length - away} on the receiver`]);
  byId("heliostats").replaceChildren(...lines.map(([name, text]) => {
    const item = element("li", text);
    item.style.setProperty("--colour", HELIOSTAT_COLOURS[name]);
    return item;
  }));
}

function showHistory() {
  const { history } = status;
  const pauses = history.slice(1).map((row, place) => row[0] - history[place][0]);
  const usualS = pauses.sort((a, b) => a - b)[Math.floor(pauses.length / 2)] ?? 0;
  const gapS = Math.max(3 * usualS, SHORTEST_GAP_S);
  drawHistory(byId("power"), history, { 1: "#0b62c4", 2: "#b35c00" }, gapS);
  drawHistory(byId("exceedance"), history, { 3: "#0b62c4" }, gapS);
}

function show() {
  byId("mode").textContent = status.writes ? "Writing to the plant" : "Watching: nothing is written";
  const alarms = Object.entries(status.alarms).map(([name, why]) => (why ? `${name}: ${why}` : name));
  byId("alarms").replaceChildren(...alarms.map((text) => element("li", text)));
  if (status.step === null) return;
  byId("state").textContent = byId("state").className = status.state;
  byId("reason").textContent = status.reason;
  byId("clock").textContent = `step ${status.step}, ${status.time}`;
  showFigures();
  showMaps();
  showField();
  showHistory();
}

// This runs on its own timer, so the page goes stale even while a request hangs.
function showStaleness() {
  let warning = "No data yet.";
  if (status && status.step !== null) {
    const ageS = status.age_s + (Date.now() - answeredMs) / 1000;
    const isStale = ageS > status.stale_after_s || !answers;
    warning = isStale ? `STALE: these data are ${ageS.toFixed(0)} s old.` : "";
  }
  if (!answers) warning += " heliobeam does not answer.";
  byId("stale").textContent = warning;
  document.body.classList.toggle("stale", warning !== "");
}

async function fetched(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS) });
  return response.json();
}

async function poll() {
  try {
    field ??= await fetched("field.json");
    status = await fetched("status.json");
    answeredMs = Date.now();
    show();
    answers = true;
  } catch (error) {
    console.warn(error);
    answers = false;
    field = null; // the service may come back with another twin
  }
  showStaleness();
  setTimeout(poll, POLL_MS);
}

setInterval(showStaleness, POLL_MS);
poll();
