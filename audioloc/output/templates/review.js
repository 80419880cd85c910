// Corrections. Each is sent as the words of `audioloc edit`, with the revision that this page shows; the server refuses
// it if the folder has changed since. After a change the page loads again, and returns to where the reader was.
"use strict";

const REVISION = JSON.parse(byId("revision").textContent);
const TOKEN = new URLSearchParams(location.search).get("token") ?? "";
const POLL_MS = 400;

let isSaving = false;

function showProgress(progress) {
  byId("progress").hidden = !progress;
  if (!progress) return;
  setText(byId("progress").querySelector("span"), `Saving: ${progress.stage}`);
  const bar = byId("progress").querySelector("progress");
  if (progress.done > 0 && progress.done < 1) bar.value = progress.done;
  else bar.removeAttribute("value");  // it then shows work of unknown length
}

function enableEdits(isEnabled) {
  for (const fieldset of document.querySelectorAll("fieldset")) fieldset.disabled = !isEnabled;
}

async function save(words) {
  if (isSaving || !words.length) return;
  const focusId = document.activeElement.id;
  isSaving = true;
  player.pause();  // its file may be replaced
  enableEdits(false);
  setText(byId("refusal"), "");
  showProgress({stage: "starting", done: 0});
  try {
    const body = JSON.stringify({words, seen: REVISION});
    const response = await fetch("edit", {method: "POST", headers: {"X-Token": TOKEN}, body});
    if (response.ok) return reloadInPlace(focusId);
    setText(byId("refusal"), `Not changed: ${(await response.json()).error}`);
  } catch {
    setText(byId("refusal"), "The change got no proper answer. Load the page again to see whether it was made.");
  }
  isSaving = false;
  showProgress(null);
  enableEdits(true);
  byId(focusId)?.focus();
}

/** Follow this page's edit, and notice those of other tabs and of `audioloc edit`. */
async function watchFolder() {
  const state = await fetch("state").then(response => response.json()).catch(() => null);
  byId("stopped").hidden = state !== null;
  if (state?.progress || !isSaving) showProgress(state?.progress);
  if (!isSaving) {
    const isOutdated = state !== null && state.revision !== REVISION;
    byId("outdated").hidden = !isOutdated;
    enableEdits(state !== null && !isOutdated && !state.progress);
  }
  setTimeout(watchFolder, POLL_MS);
}

function reloadInPlace(focusId = "") {
  const {time, prefersVoice, source} = player;
  const place = {time, prefersVoice, sourceId: source?.id, start: timeline.view.start, length: timeline.length, focusId};
  sessionStorage.setItem("place", JSON.stringify(place));
  location.reload();
}

function returnToPlace() {
  const place = JSON.parse(sessionStorage.getItem("place"));
  sessionStorage.removeItem("place");
  if (!place) return;
  player.change({source: sourceById(place.sourceId), time: place.time, prefersVoice: place.prefersVoice});
  timeline.setView(place.start, place.length);
  byId(place.focusId)?.focus({preventScroll: true});
}

function onSubmit(selector, wordsOf) {
  for (const form of document.querySelectorAll(selector)) {
    form.onsubmit = event => {
      event.preventDefault();
      save(wordsOf(form));
    };
  }
}

/** The words for what has been typed and chosen in one source's row. */
function changesIn(form) {
  const {name, change} = form.elements;
  const naming = name.value === name.defaultValue ? [] : ["--name", `${form.dataset.source}=${name.value}`];
  return [...naming, ...(change.value ? change.value.split(" ") : [])];
}

function showTurnToMove({detail: turn}) {
  if (!byId("move")) return;
  byId("turn").hidden = !turn;
  byId("no-turn").hidden = Boolean(turn);
  if (!turn) return;
  byId("move").dataset.source = turn.source.id;
  setText(byId("move-owner"), turn.source.name);
  byId("move-start").value = formatTime(turn.start, 1);
  byId("move-end").value = formatTime(turn.end, 1);
  byId("move-target").value = "";
  for (const option of byId("move-target").options) option.disabled = option.value === String(turn.source.id);
}

const sourceForms = [...document.querySelectorAll("form.source")];
for (const form of sourceForms) form.oninput = () => form.classList.toggle("changed", changesIn(form).length > 0);
// Any row's Save takes all rows, so that nothing typed is lost when the page loads again.
onSubmit("form.source", () => sourceForms.flatMap(changesIn));
onSubmit("#count", form => ["--sources", form.elements.count.value]);
onSubmit("#move", form => {
  const [start, end, target] = ["move-start", "move-end", "move-target"].map(id => byId(id).value.trim());
  return ["--move", `${form.dataset.source}@${start}-${end}=${target}`];
});
onClick("[data-edit]", button => save(button.dataset.edit.split(" ")));
onClick("#reload", () => reloadInPlace());
document.addEventListener("turnchosen", showTurnToMove);
KEYS.u = () => byId("undo")?.click();

returnToPlace();
watchFolder();
