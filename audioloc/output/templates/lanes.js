// Paints the lanes of the time axis. Each lane is a canvas; `view` is the stretch on show, as {start, end}.
"use strict";

const TICK_STEPS_S = [0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600];
const LEAST_TICK_GAP_PX = 64;
const WORDS_FROM_PX_PER_S = 14;  // in less room, too little of a line could be read

/** One canvas, cleared, with the time axis across it. */
class Lane {
  constructor(canvas, view) {
    this.context = freshContext(canvas);
    this.width = canvas.clientWidth;
    this.height = canvas.clientHeight;
    this.view = view;
    this.pixelsPerSecond = this.width / (view.end - view.start);
  }

  x(time) {
    return (time - this.view.start) * this.pixelsPerSecond;
  }

  shows(start, end) {
    return end >= this.view.start && start <= this.view.end;
  }

  /** Return the left edge and the width of a stretch: cut to the canvas, and never too thin to see. */
  extent(start, end) {
    const left = Math.max(this.x(start), -4);
    return [left, Math.max(Math.min(this.x(end), this.width + 4) - left, 1.5)];
  }

  ticks() {
    const step = TICK_STEPS_S.find(step => step * this.pixelsPerSecond >= LEAST_TICK_GAP_PX) ?? TICK_STEPS_S.at(-1);
    const times = [];
    for (let count = Math.ceil(this.view.start / step); count * step <= this.view.end; count++) times.push(count * step);
    return {times, decimals: step < 1 ? 1 : 0};
  }

  paintGrid() {
    this.context.fillStyle = themeColour("faint");
    for (const time of this.ticks().times) this.context.fillRect(Math.round(this.x(time)), 0, 1, this.height);
  }

  paintRuler() {
    const {times, decimals} = this.ticks();
    this.paintGrid();
    this.context.fillStyle = themeColour("muted");
    for (const time of times) {
      const label = formatTime(time, decimals);
      const left = this.x(time) + 4;
      if (left + this.context.measureText(label).width <= this.width) this.context.fillText(label, left, this.height / 2);
    }
  }

  /** All sources in thin rows, for the overview. */
  paintOverview(sources) {
    const rowHeight = (this.height - 6) / Math.max(sources.length, 3);
    sources.forEach((source, row) => {
      this.context.fillStyle = colourOf(source.id);
      for (const {start, end} of source.turns) {
        const [left, width] = this.extent(start, end);
        this.context.fillRect(left, 3 + row * rowHeight, width, rowHeight);
      }
    });
  }

  /** A source's turns, and where there is room its words above them. */
  paintTurns(source, chosenTurn) {
    const {context} = this;
    const showsWords = source.lines.length > 0 && this.pixelsPerSecond >= WORDS_FROM_PX_PER_S;
    const height = showsWords ? 5 : source.kind === "sound" ? 8 : this.height - 12;
    const top = showsWords ? this.height - 8 : (this.height - height) / 2;
    this.paintGrid();
    context.fillStyle = colourOf(source.id);
    context.beginPath();
    for (const {start, end} of source.turns.filter(turn => this.shows(turn.start, turn.end))) {
      const [left, width] = this.extent(start, end);
      context.roundRect(left, top, width, height, width > 8 ? 3 : 0);
    }
    context.fill();
    if (showsWords) source.lines.filter(line => this.shows(line.start, line.end)).forEach(line => this.paintWords(line));
    if (chosenTurn?.source === source) {
      const [left, width] = this.extent(chosenTurn.start, chosenTurn.end);
      context.strokeStyle = themeColour("ink");
      context.lineWidth = 1.5;
      context.beginPath();
      context.roundRect(left - 1.5, 2, width + 3, this.height - 4, 4);
      context.stroke();
    }
  }

  paintWords(line) {
    const {context} = this;
    const [left, width] = this.extent(line.start, line.end);
    const height = this.height - 11;
    context.save();
    context.globalAlpha = 0.2;
    context.fillRect(left, 3, width, height);
    context.globalAlpha = 1;
    context.fillStyle = themeColour("ink");
    context.fillText(this.shortened(line.text, width - 8), Math.max(left, 0) + 4, 4 + height / 2);
    context.restore();
  }

  /** Return as much of a text as fits a width. */
  shortened(text, width) {
    const fits = candidate => this.context.measureText(candidate).width <= width;
    if (fits(text)) return text;
    const letters = [...text];
    let count = Math.floor(letters.length * width / this.context.measureText(text).width);
    while (count > 0 && !fits(`${letters.slice(0, count).join("")}…`)) count--;
    return count > 0 ? `${letters.slice(0, count).join("")}…` : "";
  }

  /** An angle against time. axis: {angle: "azimuth" or "elevation", low, high}. dots: [{track, colour, size}]. */
  paintAngles(axis, dots) {
    const {context} = this;
    const range = axis.high - axis.low;
    const y = degrees => this.height - 7 - (this.height - 14) * (degrees - axis.low) / range;
    const wrappedY = degrees => y(axis.low + wrapDegrees(degrees - axis.low));
    const step = [15, 30, 45, 90].find(step => this.height * step / range >= 22) ?? 90;
    const levels = [];
    for (let level = Math.ceil(axis.low / step) * step; level <= axis.high; level += step) levels.push(level);

    this.paintGrid();
    for (const level of levels) context.fillRect(0, Math.round(y(level)), this.width, 1);
    for (const {track, colour, size} of dots) {
      context.fillStyle = colour;
      if (track[axis.angle]) this.paintDots(track.times, track[axis.angle], wrappedY, size);
    }
    context.fillStyle = themeColour("muted");
    context.strokeStyle = themeColour("card");
    context.lineWidth = 3;
    for (const level of levels) {
      const label = `${axis.angle === "azimuth" ? wrapDegrees(level) : level}°`;
      context.strokeText(label, 3, y(level));
      context.fillText(label, 3, y(level));
    }
  }

  paintDots(times, angles, y, size) {
    const width = clamp(0.1 * this.pixelsPerSecond + 0.5, size / 2, 40);  // a row stands for 0.1 s
    const last = countUpTo(times, this.view.end + 0.1);
    let previousLeft, previousTop;
    for (let row = countUpTo(times, this.view.start - 0.1); row < last; row++) {
      const left = Math.round(this.x(times[row]) - width / 2);
      const top = Math.round(y(angles[row]) - size / 2);
      // In an hour's view most rows fall on the pixel of the one before.
      if (left !== previousLeft || top !== previousTop) this.context.fillRect(left, top, Math.ceil(width), size);
      previousLeft = left;
      previousTop = top;
    }
  }
}

/** Return the axis that shows all of these tracks, with the circle cut in the widest gap between them. */
function azimuthAxis(tracks) {
  const used = [...new Set(tracks.flatMap(track => track.azimuth))].sort((a, b) => a - b);
  const gaps = used.map((azimuth, index) => wrapDegrees(azimuth - used.at(index - 1)) || 360);
  const widestGap = Math.max(...gaps);
  const first = used[gaps.indexOf(widestGap)];
  const covered = 360 - widestGap;
  const margin = Math.min(Math.max(10, (90 - covered) / 2), widestGap / 2);
  return {angle: "azimuth", low: first - margin, high: first + covered + margin};
}
