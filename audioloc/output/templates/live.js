// The live view. Nobody is shown as speaking now unless audioloc is there, and says that it is hearing.
"use strict";

const SOUNDING_S = 0.35;  // bridges the gaps between words, so that nothing flickers
const TRAIL_S = 3;
const UNANSWERED_MS = 3000;  // audioloc sends its status four times a second
const RETRY_MS = 1000;
const NEXT_RUN = "This page will show the next run when one starts.";

const plan = makePlan(DATA.plan);
let rows = [];  // each source's entry of each update in the last DATA.historyS, with its time_s
let now = 0;  // the time of the latest update
let runStatus = {state: "starting", text: "", warnings: []};
let unansweredTimer;

const isHearing = () => ["listening", "behind"].includes(runStatus.state);
const isOver = () => ["ended", "failed"].includes(runStatus.state);

/** Return each source's latest entry, with its name, its rows, and whether it sounds. */
function recentSources() {
  const ids = [...new Set(rows.map(row => row.source))].sort((a, b) => a - b);
  return ids.map(id => {
    const own = rows.filter(row => row.source === id);
    const latest = own.at(-1);
    const name = latest.name ?? `${latest.kind === "sound" ? "sound" : "talker"} ${id}`;
    return {...latest, id, name, rows: own, isSounding: isHearing() && now - latest.time_s < SOUNDING_S};
  });
}

function drawPlan(sources) {
  const placeOf = row => row.position_m?.slice(0, 2);
  const paths = sources.map(({id, rows}) => {
    const trail = rows.filter(row => now - row.time_s < TRAIL_S);
    return {id, azimuths: trail.map(row => row.azimuth_deg), places: trail.map(placeOf).filter(Boolean)};
  });
  plan.showPaths(paths.filter(path => !DATA.plan.isFloor || path.places.length));
  plan.showMarks(sources.map(source => ({...source, azimuth: source.azimuth_deg, place: placeOf(source)})));
}

function drawTimeline(sources) {
  const start = Math.max(now - DATA.historyS, 0);
  const lane = new Lane(byId("timeline"), {start, end: start + DATA.historyS});
  lane.height -= 20;  // the ruler's room
  if (plan) {
    const dots = sources.map(({id, kind, rows}) => ({
      track: {times: rows.map(row => row.time_s), azimuth: rows.map(row => row.azimuth_deg)},
      colour: colourOf(id),
      size: kind === "sound" ? 2 : 5,
    }));
    lane.paintAngles({angle: "azimuth", low: 0, high: 360}, dots);
  } else {
    drawWhoSpoke(lane, sources);
  }
  lane.context.translate(0, lane.height);
  lane.height = 20;
  lane.paintRuler();
}

/** Without directions, each source has a row. */
function drawWhoSpoke(lane, sources) {
  const rowHeight = Math.min(lane.height / sources.length, 48);
  lane.paintGrid();
  sources.forEach(({id, name, rows}, index) => {
    lane.context.fillStyle = colourOf(id);
    lane.paintDots(rows.map(row => row.time_s), rows, () => (index + 0.7) * rowHeight, 0.4 * rowHeight);
    lane.context.fillStyle = themeColour("ink");
    lane.context.fillText(name, 3, (index + 0.28) * rowHeight);
  });
}

function lastHeard(source) {
  if (source.isSounding) return runStatus.state === "behind" ? "lately" : "now";
  // Without updates `now` stands still, so "2 s ago" would soon be false.
  const isTimeRunning = isHearing() || runStatus.state === "muted";
  return isTimeRunning ? `${Math.ceil(now - source.time_s)} s ago` : `at ${formatTime(source.time_s)}`;
}

function drawTable(sources) {
  const body = document.querySelector("#talkers tbody");
  body.replaceChildren();
  for (const source of sources) {
    const line = body.insertRow();
    line.className = source.isSounding ? "" : "silent";
    const dot = Object.assign(document.createElement("span"), {className: `dot ${source.kind}`});
    dot.style.background = colourOf(source.id);
    line.insertCell().append(dot, source.name);
    if (plan) {
      const elevation = source.elevation_deg === null ? "" : `${Math.round(source.elevation_deg)}°`;
      const place = source.position_m?.slice(0, 2).map(metres => metres.toFixed(1)).join(", ") ?? "";
      line.insertCell().append(`${Math.round(source.azimuth_deg) % 360}°`);
      line.insertCell().append(DATA.plan.isFloor ? place : elevation);
    }
    Object.assign(line.insertCell(), {className: "confidence"}).append(source.confidence.toFixed(2));
    line.insertCell().append(lastHeard(source));
  }
}

function drawStatus(sources) {
  const {state, text, warnings} = runStatus;
  const speaking = sources.filter(source => source.isSounding && source.kind !== "sound").map(source => source.name);
  const whoSpeaks = speaking.length ? `Speaking: ${speaking.join(", ")}` : "Nobody speaks.";
  byId("status").dataset.state = state;
  byId("status").classList.toggle("warning", !["starting", "listening", "ended"].includes(state));
  document.body.classList.toggle("deaf", !isHearing());
  setText(byId("state"), state);
  setText(byId("explanation"), state === "listening" ? whoSpeaks : isOver() ? `${text} ${NEXT_RUN}` : text);
  setText(byId("time"), `· ${formatTime(now, 1)}`);

  const list = document.querySelector("#warnings ul");
  byId("warnings").hidden = !warnings.length;
  for (const warning of warnings.slice(list.children.length)) {
    list.append(Object.assign(document.createElement("li"), {textContent: warning}));
  }
}

const redraw = oncePerFrame(() => {
  const sources = recentSources();
  drawStatus(sources);
  if (plan) drawPlan(sources);
  drawTimeline(sources);
  drawTable(sources);
});

function loseTouch(state, text) {
  clearTimeout(unansweredTimer);
  if (!isOver()) runStatus = {...runStatus, state, text};
  redraw();
}

function takeStatus(message) {
  const received = JSON.parse(message.data);
  if (received.run !== DATA.run) {
    message.target.close();
    return location.reload();  // the new run's page has its own array
  }
  runStatus = received;
  clearTimeout(unansweredTimer);
  unansweredTimer = setTimeout(() => loseTouch("no answer", "audioloc hangs, or has been suspended."), UNANSWERED_MS);
  redraw();
}

function takeUpdate(message) {
  const update = JSON.parse(message.data);
  now = update.time_s;
  rows = rows.filter(row => now - row.time_s < DATA.historyS);
  rows.push(...update.sources.map(source => ({...source, time_s: now})));
  redraw();
}

function connect() {
  const events = new EventSource("events?status");
  events.onopen = () => { rows = []; };  // each connection starts with the recent past
  events.onmessage = takeUpdate;
  events.addEventListener("status", takeStatus);
  events.onerror = () => {
    events.close();  // some browsers give up after one refusal, so we do the retrying
    loseTouch("not connected", `audioloc has gone without a word. ${NEXT_RUN}`);
    setTimeout(connect, RETRY_MS);
  };
}

addEventListener("resize", redraw);
DARK_MODE.addEventListener("change", redraw);
connect();
redraw();
