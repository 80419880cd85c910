// The time axis: which stretch is on show, the playhead, and what the pointer does there.
"use strict";

const SHORTEST_VIEW_S = 2;
const DRAG_FROM_PX = 5;  // a smaller move is a click
const REACH_PX = 6;  // a click this near to a turn means that turn
const AIMED_FROM_PX = 60;  // in a narrower turn nobody can aim at a word, so it plays from its start

/** Calls `onPick({source, turn, time})` for a click; source and turn may be null. */
class Timeline {
  constructor(sources, truth, onPick) {
    this.sources = sources;
    this.truth = truth;
    this.onPick = onPick;
    this.view = {start: DATA.start, end: DATA.end};
    this.time = DATA.start;
    this.chosenTurn = null;
    this.lanes = byId("lanes");
    this.ruler = byId("ruler");
    const tracks = [...truth, ...sources.map(source => source.track).filter(Boolean)];
    this.azimuthAxis = byId("azimuth") && azimuthAxis(tracks);
    this.repaint = oncePerFrame(() => this.paint());

    const repaintAll = () => {
      new Lane(document.querySelector("#overview canvas"), DATA).paintOverview(sources);
      this.repaint();
    };
    new ResizeObserver(repaintAll).observe(this.ruler);
    DARK_MODE.addEventListener("change", repaintAll);
    for (const canvas of this.lanes.querySelectorAll("canvas")) this.listenTo(canvas);
    this.listenToOverview(byId("overview"));
  }

  get length() {
    return this.view.end - this.view.start;
  }

  get secondsPerPixel() {
    return this.length / this.ruler.clientWidth;
  }

  shows(time) {
    return time >= this.view.start && time <= this.view.end;
  }

  setView(start, length) {
    const whole = DATA.end - DATA.start;
    length = clamp(length, Math.min(SHORTEST_VIEW_S, whole), whole);
    start = clamp(start, DATA.start, DATA.end - length);
    this.view = {start, end: start + length};
    this.repaint();
  }

  /** Magnify, and keep one moment in its place: by default the playhead, if it is on show. */
  zoom(factor, anchor = this.shows(this.time) ? this.time : this.view.start + this.length / 2) {
    const length = Math.max(this.length / factor, SHORTEST_VIEW_S);
    this.setView(anchor - (anchor - this.view.start) * length / this.length, length);
  }

  zoomOut() {
    this.setView(DATA.start, Infinity);
  }

  reveal(time) {
    if (!this.shows(time)) this.setView(time - this.length / 10, this.length);
  }

  /** Move the playhead. The view turns the page with it, unless the reader has gone to look elsewhere. */
  setTime(time) {
    if (this.shows(this.time)) this.reveal(time);
    this.time = time;
    this.placePlayhead();
  }

  choose(turn) {
    this.chosenTurn = turn;
    this.repaint();
  }

  /** Lay an element over a stretch, in a parent that spans `view`. */
  static place(element, start, end, view) {
    const percent = seconds => `${100 * seconds / (view.end - view.start)}%`;
    element.hidden = end < view.start || start > view.end;
    element.style.left = percent(Math.max(start, view.start) - view.start);
    element.style.width = percent(Math.min(end, view.end) - Math.max(start, view.start));
  }

  placePlayhead() {
    Timeline.place(byId("playhead"), this.time, this.time, this.view);
    Timeline.place(byId("overview-playhead"), this.time, this.time, DATA);
  }

  paint() {
    const {view} = this;
    new Lane(this.ruler, view).paintRuler();
    for (const source of this.sources) new Lane(byId(`lane-${source.id}`), view).paintTurns(source, this.chosenTurn);
    const dots = [
      ...this.truth.map(track => ({track, colour: DARK_MODE.matches ? "#4d5968" : "#c3cad2", size: 9})),
      ...this.sources.filter(source => source.track).map(({id, kind, track}) => (
        {track, colour: colourOf(id), size: kind === "sound" ? 2 : 4}
      )),
    ];
    if (byId("azimuth")) new Lane(byId("azimuth"), view).paintAngles(this.azimuthAxis, dots);
    if (byId("elevation")) new Lane(byId("elevation"), view).paintAngles({angle: "elevation", low: -90, high: 90}, dots);
    for (const flag of this.lanes.querySelectorAll(".doubted")) {
      Timeline.place(flag, Number(flag.dataset.start), Number(flag.dataset.end), view);
    }
    Timeline.place(byId("window"), view.start, view.end, DATA);
    this.placePlayhead();
  }

  timeAt(event) {
    return this.view.start + (event.clientX - this.ruler.getBoundingClientRect().left) * this.secondsPerPixel;
  }

  /** Return what a click would play. */
  pickAt(event) {
    const time = this.timeAt(event);
    const source = this.sources.find(source => event.target.id === `lane-${source.id}`);
    const distance = turn => Math.max(turn.start - time, time - turn.end, 0);
    const near = source?.turns.filter(turn => distance(turn) <= REACH_PX * this.secondsPerPixel) ?? [];
    const [turn] = near.sort((a, b) => distance(a) - distance(b));
    if (!turn) return {source: null, turn: null, time};
    const isAimed = distance(turn) === 0 && turn.end - turn.start >= AIMED_FROM_PX * this.secondsPerPixel;
    return {source, turn, time: isAimed ? time : turn.start};
  }

  listenTo(canvas) {
    let press = null;  // {x, viewStart, isDrag} while a button or a finger is down
    canvas.onpointerdown = event => {
      if (event.button !== 0) return;
      press = {x: event.clientX, viewStart: this.view.start, isDrag: false};
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = event => {
      if (!press) return this.describe(canvas, this.pickAt(event));
      press.isDrag ||= Math.abs(event.clientX - press.x) > DRAG_FROM_PX;
      if (press.isDrag) this.setView(press.viewStart - (event.clientX - press.x) * this.secondsPerPixel, this.length);
    };
    canvas.onpointerup = event => {
      if (press && !press.isDrag) this.onPick(this.pickAt(event));
      press = null;
    };
    canvas.onpointercancel = () => { press = null; };
    canvas.addEventListener("wheel", event => this.turnWheel(event), {passive: false});
  }

  describe(canvas, {source, turn, time}) {
    canvas.style.cursor = turn ? "pointer" : "";
    canvas.title = turn ? `${source.name}, ${formatTime(turn.start, 1)} to ${formatTime(turn.end, 1)}` : formatTime(time, 1);
  }

  /** A pinch on a touchpad arrives as the wheel with Ctrl. The plain wheel is left to scroll the page. */
  turnWheel(event) {
    const sideways = event.shiftKey ? event.deltaX + event.deltaY : event.deltaX;
    if (event.ctrlKey || event.metaKey) {
      this.zoom(Math.exp(-clamp(event.deltaY, -40, 40) / 100), this.timeAt(event));
    } else if (event.shiftKey || Math.abs(event.deltaX) > Math.abs(event.deltaY)) {
      this.setView(this.view.start + sideways * this.secondsPerPixel, this.length);
    } else {
      return;
    }
    event.preventDefault();
  }

  listenToOverview(overview) {
    const centreOn = event => {
      const {left, width} = overview.getBoundingClientRect();
      const time = DATA.start + (DATA.end - DATA.start) * (event.clientX - left) / width;
      this.setView(time - this.length / 2, this.length);
    };
    overview.onpointerdown = event => {
      overview.setPointerCapture(event.pointerId);
      const showsAll = this.length >= DATA.end - DATA.start - 1e-6;
      if (showsAll) this.setView(DATA.start, Math.min(this.length / 4, 60));
      centreOn(event);
    };
    overview.onpointermove = event => {
      if (overview.hasPointerCapture(event.pointerId)) centreOn(event);
    };
  }
}
