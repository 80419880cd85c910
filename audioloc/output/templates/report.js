// The report: joins the player, the time axis, the plan, the transcript and the keys.
"use strict";

const SKIP_S = 5;
const LEAD_S = 0.15;  // played before and after a turn, so that no word is cut

/** Undo `packed_track` of output/drawn.py. */
function unpackTrack(packed) {
  if (!packed) return null;
  let hundredths = 0;
  return {...packed, times: packed.steps.map(step => (hundredths += step) / 100)};
}

/** Read the source, start and end from an element's data attributes. No source means the mixture. */
function stretchOf(element) {
  const {source, start, end} = element.dataset;
  return {source: sourceById(source), start: Number(start), end: Number(end), element};
}

const sources = DATA.sources.map(packed => {
  const source = {...packed, track: unpackTrack(packed.track)};
  source.turns = packed.turns.map(([start, end]) => ({source, start, end}));
  source.places = packed.places?.map(([x, y]) => [x / 100, y / 100]);
  return source;
});
const sourceById = id => sources.find(source => source.id === Number(id)) ?? null;
const lines = [...document.querySelectorAll("#transcript .line")].map(element => (
  {...stretchOf(element), text: element.querySelector(".words").textContent}
));
for (const source of sources) source.lines = lines.filter(line => line.source === source);
const talkers = sources.filter(source => source.kind === "speech");
const laneOrder = [...talkers, ...sources.filter(source => source.kind !== "speech")];
const allTurns = (talkers.length ? talkers : sources).flatMap(source => source.turns).sort((a, b) => a.start - b.start);

const player = new Player(document.querySelector("audio"));
const timeline = new Timeline(laneOrder, DATA.truth.map(unpackTrack), ({source, turn, time}) => {
  chooseTurn(turn);
  player.play(source, time === turn?.start ? time - LEAD_S : time);
});
const plan = makePlan(DATA.plan);

// What the reader can do

function chooseTurn(turn) {
  timeline.choose(turn);
  document.dispatchEvent(new CustomEvent("turnchosen", {detail: turn}));
}

const turnAt = (source, time) => source?.turns.find(turn => turn.start <= time && time < turn.end) ?? null;

/** Play the next turn, or with step -1 the previous one: of anyone, or of the chosen source. */
function stepTurn(step, sameSource) {
  const turns = sameSource && player.source ? player.source.turns : allTurns;
  const chosen = timeline.chosenTurn;
  // Within the chosen turn, count from that one, so that turns which start together are all reached.
  const isInChosen = turns.includes(chosen) && player.time >= chosen.start - 2 * LEAD_S && player.time <= chosen.end;
  const following = turns.find(turn => turn.start >= player.time);
  const preceding = turns.findLast(turn => turn.start < player.time);
  const isJustBegun = isInChosen && player.time < chosen.start + 2;
  const turn = isJustBegun ? turns[turns.indexOf(chosen) + step] : step > 0 ? following : preceding;
  if (!turn) return;
  chooseTurn(turn);
  player.play(turn.source, turn.start - LEAD_S);
}

function stepSource(step) {
  const index = player.source ? laneOrder.indexOf(player.source) + step : 0;
  const source = laneOrder[clamp(index, 0, laneOrder.length - 1)];
  chooseTurn(turnAt(source, player.time));
  player.change({source});
}

/** Switch between the voice and the mixture. With nobody chosen, the voice is that of whoever speaks or is next. */
function preferVoice(prefersVoice) {
  const source = player.source ?? allTurns.find(turn => turn.end > player.time)?.source ?? null;
  player.change({source: prefersVoice ? source : player.source, prefersVoice});
}

/** Play a source's turns from the playhead on, without the time between them. */
function playTurnsOf(source) {
  if (player.source === source && player.spans && player.state !== "paused") return player.pause();
  const ahead = source.turns.filter(turn => turn.end > player.time);
  const turns = ahead.length ? ahead : source.turns;
  chooseTurn(null);
  player.playSpans(source, turns.map(({start, end}) => [start - LEAD_S, end + LEAD_S]));
}

function playStretch({source, start, end}) {
  chooseTurn(source && {source, start, end});
  player.playSpans(source, [[start, end]]);
}

function nextDoubt() {
  const doubts = [...document.querySelectorAll(".doubt")];
  const index = doubts.indexOf(document.activeElement.closest(".doubt"));
  doubts[(index + 1) % doubts.length]?.querySelector("button")?.focus();
}

// What the page shows of the player

function showPlayer() {
  const {source, state, time} = player;
  timeline.setTime(time);
  if (document.activeElement !== byId("time")) byId("time").value = formatTime(time, 1);
  byId("play").dataset.state = state;
  byId("play").ariaLabel = state === "paused" ? "Play" : "Pause";
  byId("voice").ariaPressed = player.playsVoice;
  byId("mixture").ariaPressed = !player.playsVoice;
  setText(byId("voice"), source?.file ? source.name : "Voice");
  setText(byId("trouble"), player.trouble);
  for (const one of sources) byId(`lane-${one.id}`).closest(".lane").classList.toggle("chosen", one === source);
  showCurrentLine();
  showMarks();
}

let currentLine = null;

function showCurrentLine() {
  const spoken = lines.filter(line => line.start <= player.time + LEAD_S && player.time < line.end);
  const line = spoken.findLast(line => line.source === player.source) ?? spoken.at(-1);
  if (line === currentLine) return;
  currentLine?.element.removeAttribute("aria-current");
  currentLine = line;
  if (!line) return;
  line.element.ariaCurrent = true;
  // Only the list scrolls, never the page, and not from under the pointer.
  const list = line.element.parentElement;
  if (!list.matches(":hover")) list.scrollTop = line.element.offsetTop - list.clientHeight / 3;
}

let shownMarks = "";

/** Put each source where it was last heard. Until it has been, it is at its usual direction, or its path's end. */
function showMarks() {
  const marks = sources.filter(source => source.track).map(source => {
    const {id, name, kind, track, places} = source;
    const row = countUpTo(track.times, player.time) - 1;
    const azimuth = row < 0 ? source.azimuth : track.azimuth[row];
    return {id, name, kind, azimuth, place: places?.at(row), isSounding: row >= 0 && Boolean(turnAt(source, player.time))};
  });
  if (JSON.stringify(marks) !== shownMarks) plan?.showMarks(marks);
  shownMarks = JSON.stringify(marks);
}

// Buttons and keys

const KEYS = {
  " ": () => player.toggle(),
  k: () => player.toggle(),
  n: event => stepTurn(1, event.shiftKey),
  p: event => stepTurn(-1, event.shiftKey),
  arrowright: () => player.change({time: player.time + SKIP_S}),
  arrowleft: () => player.change({time: player.time - SKIP_S}),
  m: () => preferVoice(!player.playsVoice),
  "+": () => timeline.zoom(2),
  "=": () => timeline.zoom(2),
  "-": () => timeline.zoom(1 / 2),
  0: () => timeline.zoomOut(),
  t: () => byId("time").focus(),
  d: nextDoubt,
};
// These scroll the page, unless the focus is in the lanes.
const LANE_KEYS = {
  arrowdown: () => stepSource(1),
  arrowup: () => stepSource(-1),
  home: () => player.change({time: DATA.start}),
  end: () => player.change({time: DATA.end}),
};

document.addEventListener("keydown", event => {
  const key = event.key.toLowerCase();
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches("input, select")) return;
  if (key === " " && event.target.matches("button, summary")) return;  // Space presses it
  const action = KEYS[key] ?? (event.target.closest("#lanes") && LANE_KEYS[key]);
  if (!action) return;
  event.preventDefault();
  action(event);
});

function onClick(selector, action) {
  for (const element of document.querySelectorAll(selector)) {
    element.addEventListener("click", event => {
      const isByPointer = event.detail > 0;
      if (isByPointer) timeline.lanes.focus({preventScroll: true});  // so that Space pauses, and does not click again
      action(element);
    });
  }
}

onClick("#play", () => player.toggle());
onClick("#next", () => stepTurn(1, false));
onClick("#previous", () => stepTurn(-1, false));
onClick("#voice", () => preferVoice(true));
onClick("#mixture", () => preferVoice(false));
onClick("#zoom-in", () => timeline.zoom(2));
onClick("#zoom-out", () => timeline.zoom(1 / 2));
onClick("#zoom-all", () => timeline.zoomOut());
onClick("[data-turns-of]", button => playTurnsOf(sourceById(button.dataset.turnsOf)));
onClick("button[data-start]", button => playStretch(stretchOf(button)));
onClick(".doubted a", link => playStretch(stretchOf(link.parentElement)));

byId("time").onfocus = event => event.target.select();
byId("time").oninput = event => event.target.setCustomValidity("");
byId("time").onblur = showPlayer;
byId("time").onkeydown = ({key, target: field}) => {
  const time = parseTime(field.value);
  if (key === "Enter" && Number.isNaN(time)) {
    field.setCustomValidity("Type a time such as 75, 1:15 or 1:02:05.");
    field.reportValidity();
  } else if (key === "Enter" || key === "Escape") {
    if (key === "Enter") player.change({time});
    timeline.lanes.focus({preventScroll: true});
  }
};

player.addEventListener("change", showPlayer);
player.addEventListener("jump", () => timeline.reveal(player.time));
setText(byId("end"), formatTime(DATA.end));
plan?.showPaths(sources.filter(source => source.track && (source.places || !DATA.plan.isFloor)).map(
  ({id, track, places}) => ({id, azimuths: track.azimuth, places})
));
showPlayer();
