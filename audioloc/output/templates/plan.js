// The array from above, with the sources around it. Microphones are squares, talkers discs, and other sounds diamonds.
//
// Both kinds of plan have two methods:
//   showPaths([{id, azimuths, places}])                        where each source has been
//   showMarks([{id, name, kind, azimuth, place, isSounding}])  where each one is
// A place is [x, y] in metres. The drawing spans -PLAN_EDGE to PLAN_EDGE both ways, with its y pointing down.
"use strict";

const PLAN_EDGE = 140;
const BADGE_RADIUS = 11;

function addShape(parent, tag, attributes, text = "") {
  const shape = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
  shape.textContent = text;
  parent.append(shape);
  return shape;
}

function addLine(parent, [x1, y1], [x2, y2], attributes) {
  return addShape(parent, "line", {x1, y1, x2, y2, ...attributes});
}

function addBadge(parent, mark, [x, y]) {
  const colour = colourOf(mark.id);
  const badge = addShape(parent, "g", {
    class: `badge ${mark.kind}`, transform: `translate(${x} ${y})`, "data-source": mark.id,
  });
  addShape(badge, "title", {}, mark.name);
  if (mark.isSounding) addShape(badge, "circle", {class: "halo", r: BADGE_RADIUS + 5, fill: colour});
  if (mark.kind === "sound") addShape(badge, "path", {d: "M-13 0 0-13 13 0 0 13Z", stroke: colour});
  else addShape(badge, "circle", {r: BADGE_RADIUS, fill: colour});
  addShape(badge, "text", {}, mark.id);
}

/** Draw [{channel, point}]. Microphones that would hide each other share a label. */
function addMicrophones(parent, microphones) {
  const groups = [];
  for (const {channel, point: [x, y]} of microphones) {
    addShape(parent, "rect", {class: "microphone", x: x - 2.5, y: y - 2.5, width: 5, height: 5});
    const near = groups.find(group => Math.hypot(group.x - x, group.y - y) < 12);
    if (near) near.channels.push(channel);
    else groups.push({x, y, channels: [channel]});
  }
  for (const {x, y, channels} of groups) {
    const label = channels.length > 2 ? `${channels[0]}, …` : channels.join(", ");
    addShape(parent, "text", {x, y: y - 9}, label);
  }
}

/** Return angles near the given ones that are at least `gap` apart, by pushing neighbours away from each other. */
function spreadOut(angles, gap) {
  const order = [...angles.keys()].sort((a, b) => angles[a] - angles[b]);
  const spread = [...angles];
  for (let round = 0; round < 50 && order.length > 1; round++) {
    order.forEach((one, rank) => {
      const isLast = rank === order.length - 1;
      const next = order[isLast ? 0 : rank + 1];
      const overlap = gap - (spread[next] + (isLast ? 360 : 0) - spread[one]);
      if (overlap <= 0) return;
      spread[one] -= overlap / 2;
      spread[next] += overlap / 2;
    });
  }
  return spread;
}

/** Directions only. Every source is on one ring, since a small array cannot tell how far away it is. */
class Compass {
  static RING = 96;
  static BADGES = 120;
  static MICROPHONES = 32;

  static point(azimuth, radius) {
    const radians = azimuth * Math.PI / 180;
    return [radius * Math.cos(radians), -radius * Math.sin(radians)];
  }

  constructor(svg, layout) {
    const {RING, MICROPHONES, point} = Compass;
    if (layout.frontDeg !== null) {
      const [from, to] = [point(layout.frontDeg + 90, RING), point(layout.frontDeg - 90, RING)];
      addShape(svg, "path", {class: "behind", d: `M${from} A${RING} ${RING} 0 0 0 ${to}Z`});
      const [x, y] = point(layout.frontDeg + 180, 36);
      addShape(svg, "text", {x, y: y - 6}, "sounds like");
      addShape(svg, "text", {x, y: y + 6}, "the front");
    }
    addShape(svg, "circle", {class: "grid", r: RING});
    for (let azimuth = 0; azimuth < 360; azimuth += 15) {
      addLine(svg, point(azimuth, RING - (azimuth % 45 ? 3 : 6)), point(azimuth, RING), {class: "grid"});
      const [x, y] = point(azimuth, RING - 19);
      if (azimuth % 45 === 0) addShape(svg, "text", {x, y, class: azimuth ? "" : "zero"}, `${azimuth}°`);
    }
    const scale = MICROPHONES / Math.max(1e-6, ...layout.microphones.map(({place}) => Math.hypot(...place)));
    addMicrophones(svg, layout.microphones.map(({channel, place: [x, y]}) => ({channel, point: [scale * x, -scale * y]})));
    this.paths = addShape(svg, "g", {});
    this.marks = addShape(svg, "g", {});
  }

  showPaths(paths) {
    this.paths.replaceChildren();
    for (const {id, azimuths} of paths) {
      const dots = [...new Set(azimuths.map(Math.round))].map(azimuth => `M${Compass.point(azimuth, Compass.RING)}h0`);
      addShape(this.paths, "path", {class: "arc", d: dots.join(""), stroke: colourOf(id)});
    }
  }

  showMarks(marks) {
    const {RING, BADGES, MICROPHONES, point} = Compass;
    const badgeAngles = spreadOut(marks.map(mark => mark.azimuth), Math.min(12, 360 / marks.length));
    this.marks.replaceChildren();
    marks.forEach((mark, index) => {
      const stroke = colourOf(mark.id);
      const onRing = point(mark.azimuth, RING);
      const badgePoint = point(badgeAngles[index], BADGES);
      if (mark.isSounding) addLine(this.marks, point(mark.azimuth, MICROPHONES + 12), onRing, {class: "ray", stroke});
      addLine(this.marks, onRing, badgePoint, {stroke});
      addBadge(this.marks, mark, badgePoint);
    });
  }
}

/** Positions in metres, in the array file's own frame. */
class FloorPlan {
  constructor(svg, layout) {
    this.microphones = layout.microphones;
    this.paths = addShape(svg, "g", {});
    this.marks = addShape(svg, "g", {});
    this.bounds = [[Infinity, -Infinity], [Infinity, -Infinity]];  // the least and the greatest x, and y
    this.showPaths([]);
  }

  /** Widen the bounds to whole metres around these places. They never shrink, so a live plan keeps still. */
  include(places) {
    for (const place of places) {
      this.bounds = this.bounds.map(([low, high], axis) => [
        Math.min(low, Math.floor(place[axis] - 0.2)), Math.max(high, Math.ceil(place[axis] + 0.2)),
      ]);
    }
  }

  get metresAcross() {
    return Math.max(...this.bounds.map(([low, high]) => high - low));
  }

  point(place) {
    const scale = 2 * (PLAN_EDGE - 24) / this.metresAcross;
    const [x, y] = this.bounds.map(([low, high], axis) => scale * (place[axis] - (low + high) / 2));
    return [Number((x + 8).toFixed(1)), Number((-y - 4).toFixed(1))];  // off centre, to leave room for the labels
  }

  showPaths(paths) {
    this.include(this.microphones.map(({place}) => place));
    for (const {places} of paths) this.include(places);
    this.paths.replaceChildren();
    this.addGrid();
    addMicrophones(this.paths, this.microphones.map(({channel, place}) => ({channel, point: this.point(place)})));
    for (const {id, places} of paths) {
      const points = places.map(place => this.point(place));
      const [cx, cy] = points[0];
      addShape(this.paths, "polyline", {class: "path", points: points.join(" "), stroke: colourOf(id)});
      addShape(this.paths, "circle", {class: "start", cx, cy, r: 4, stroke: colourOf(id)});
    }
  }

  addGrid() {
    const [[left, right], [bottom, top]] = this.bounds;
    const step = Math.ceil(this.metresAcross / 8);
    for (let metres = left; metres <= right; metres += step) {
      const [x, y] = this.point([metres, bottom]);
      addLine(this.paths, [x, y], this.point([metres, top]), {class: "grid"});
      addShape(this.paths, "text", {x, y: y + 10}, metres + step > right ? `x ${metres} m` : metres);
    }
    for (let metres = bottom; metres <= top; metres += step) {
      const [x, y] = this.point([left, metres]);
      addLine(this.paths, [x, y], this.point([right, metres]), {class: "grid"});
      addShape(this.paths, "text", {x: x - 15, y}, metres + step > top ? `y ${metres} m` : metres);
    }
  }

  showMarks(marks) {
    this.marks.replaceChildren();
    for (const mark of marks) if (mark.place) addBadge(this.marks, mark, this.point(mark.place));
  }
}

/** Return the plan that suits the array, or null if it gives no directions. */
function makePlan(layout) {
  if (!layout) return null;
  const svg = document.querySelector("#plan svg");
  svg.setAttribute("viewBox", [-PLAN_EDGE, -PLAN_EDGE, 2 * PLAN_EDGE, 2 * PLAN_EDGE].join(" "));
  return layout.isFloor ? new FloorPlan(svg, layout) : new Compass(svg, layout);
}
