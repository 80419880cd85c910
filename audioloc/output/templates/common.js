// What the report and the live view share. Times are in seconds, and angles in degrees counter-clockwise from +x.
"use strict";

const byId = id => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const wrapDegrees = degrees => ((degrees % 360) + 360) % 360;

/** The values that the template put in the page. */
const DATA = JSON.parse(byId("data").textContent);
const COLOURS = JSON.parse(byId("colours").textContent);
const DARK_MODE = matchMedia("(prefers-color-scheme: dark)");

/** A source's colour. Sources count from 1. */
const colourOf = id => COLOURS[(id - 1) % COLOURS.length];

/** The present value of one of base.css's colours, for a canvas. */
const themeColour = name => getComputedStyle(document.body).getPropertyValue(`--${name}`);

/** A moment as 0:08, 12:05.3 or 1:02:05. */
function formatTime(seconds, decimals = 0) {
  const rounded = Number(seconds.toFixed(decimals));
  const minutes = Math.floor(rounded / 60);
  const rest = (rounded - 60 * minutes).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  if (minutes < 60) return `${minutes}:${rest}`;
  return `${Math.floor(minutes / 60)}:${String(minutes % 60).padStart(2, "0")}:${rest}`;
}

/** The seconds in "75", "1:15.5" or "1:02:05"; NaN for anything else. */
function parseTime(text) {
  const plain = text.trim().replace(",", ".");
  if (!/^(\d+:){0,2}\d+(\.\d*)?$/.test(plain)) return NaN;
  return plain.split(":").reduce((seconds, part) => 60 * seconds + Number(part), 0);
}

/** How many of the sorted values are at most `limit`, by bisection. */
function countUpTo(sorted, limit) {
  let low = 0;
  let high = sorted.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] <= limit) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Clear a canvas, match it to the screen's pixels, and return its context, which then counts in CSS pixels. */
function freshContext(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map(size => Math.round(size * devicePixelRatio));
  // Setting a size makes the browser lay the page out again, even if it is the same.
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, {width, height});
  const context = canvas.getContext("2d");
  context.resetTransform();
  context.clearRect(0, 0, width, height);
  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = "12px system-ui, sans-serif";
  context.textBaseline = "middle";
  return context;
}

/** Return a function that asks for `draw` to run before the next frame: once, however often it is asked. */
function oncePerFrame(draw) {
  let isPending = false;
  return () => {
    if (isPending) return;
    isPending = true;
    requestAnimationFrame(() => {
      isPending = false;
      draw();
    });
  };
}

/** Set an element's text only if it differs, so that a screen reader does not say it again. */
function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}
