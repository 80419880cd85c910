// Plays one voice or the mixture, and says so when it cannot. Times are those of the whole recording.
"use strict";

const CANNOT_LOAD = file =>
  `Cannot load ${file}. The sound is not inside this page: keep the page in its result folder, and pass on the whole folder.`;
const CANNOT_SEEK = file =>
  `Cannot jump within ${file}: this web server does not send parts of files (range requests). ` +
  "Open the page from its folder, or serve it with “audioloc review”.";
const TOO_SHORT = file => `${file} ends before this moment. Copy the folder again.`;
const NO_MIXTURE = "This folder was written without the mixture, so only separated voices can be played.";

/** Sends "change" whenever anything about it changes, and "jump" when the time is set. */
class Player extends EventTarget {
  constructor(audio) {
    super();
    this.audio = audio;
    this.time = DATA.start;
    this.source = null;  // the chosen talker or sound
    this.prefersVoice = true;
    this.spans = null;  // [[start, end]] if only these are to be played
    this.state = "paused";  // or "loading" or "playing"
    this.trouble = "";
    this.attempt = 0;  // counts the starts and stops, so that a slow start can tell that it was overtaken

    audio.onerror = () => this.fail(CANNOT_LOAD(audio.getAttribute("src")));
    audio.onended = () => this.pause();
    audio.onpause = () => {
      if (this.state === "playing" && audio.paused) this.pause();  // by a headset's button, say
    };
    audio.ontimeupdate = () => this.advance();  // frames stop in a hidden tab, but this goes on
    this.checkSound();
  }

  get playsVoice() {
    return Boolean(this.source?.file) && (this.prefersVoice || !DATA.mixture);
  }

  get file() {
    return this.playsVoice ? this.source.file : DATA.mixture;
  }

  /** Play a source, or with null the mixture, from a time on. */
  play(source, time, spans = null) {
    this.source = source;
    this.spans = spans;
    this.setTime(time);
    this.start();
  }

  /** Play only these stretches, and then stop. */
  playSpans(source, spans) {
    this.play(source, spans[0][0], spans);
  }

  toggle() {
    if (this.state !== "paused") return this.pause();
    if (this.time > DATA.end - 0.05) this.setTime(DATA.start);
    this.start();
  }

  pause() {
    this.attempt++;
    this.audio.pause();
    this.setState("paused");
  }

  /** Change any of source, time and prefersVoice, and go on playing if it was. */
  change({source = this.source, time = this.time, prefersVoice = this.prefersVoice}) {
    if (source !== this.source || time !== this.time) this.spans = null;
    this.source = source;
    this.prefersVoice = prefersVoice;
    this.setTime(time);
    if (this.state !== "paused") this.start();
    this.dispatchEvent(new Event("change"));
  }

  setTime(time) {
    this.time = clamp(time, DATA.start, DATA.end);
    this.dispatchEvent(new Event("jump"));
  }

  setState(state) {
    this.state = state;
    this.dispatchEvent(new Event("change"));
  }

  fail(trouble) {
    this.trouble = trouble;
    this.pause();
  }

  /** Resolves once the file's length is known. If it never is, `onerror` says so. */
  async load(file) {
    if (this.audio.getAttribute("src") !== file || this.audio.error) this.audio.src = file;
    if (this.audio.readyState >= HTMLMediaElement.HAVE_METADATA) return;
    await new Promise(resolve => this.audio.addEventListener("loadedmetadata", resolve, {once: true}));
  }

  get canSeek() {
    return this.audio.seekable.length > 0 && this.audio.seekable.end(0) > 0 && Number.isFinite(this.audio.duration);
  }

  /** Tell of missing sound as the page opens, before anyone has tried to play it. */
  async checkSound() {
    const file = DATA.mixture ?? DATA.sources.find(source => source.file)?.file;
    if (!file) return;
    await this.load(file);
    if (!this.canSeek && this.attempt === 0) this.fail(CANNOT_SEEK(file));
  }

  async start() {
    const {audio, file} = this;
    if (!file) return this.fail(NO_MIXTURE);
    const attempt = ++this.attempt;
    this.setState("loading");
    await this.load(file);
    if (attempt !== this.attempt) return;

    // The files begin at DATA.start. A browser that cannot seek would play from there without a word.
    const offset = this.time - DATA.start;
    const isThere = Math.abs(audio.currentTime - offset) < 0.05;
    if (!this.canSeek && !isThere && offset > 0) return this.fail(CANNOT_SEEK(file));
    if (offset > audio.duration + 0.5) return this.fail(TOO_SHORT(file));
    if (this.canSeek || !isThere) audio.currentTime = offset;
    try {
      await audio.play();
    } catch (error) {
      if (attempt === this.attempt) this.fail(`The browser did not play ${file}: ${error.message}`);
    }
    if (attempt !== this.attempt) return;
    if (this.canSeek) this.trouble = "";
    this.setState("playing");
    this.advanceEachFrame(attempt);
  }

  advanceEachFrame(attempt) {
    if (attempt !== this.attempt) return;
    this.advance();
    requestAnimationFrame(() => this.advanceEachFrame(attempt));
  }

  /** Follow the sound, and skip what lies between the spans. */
  advance() {
    if (this.state !== "playing") return;
    this.time = DATA.start + this.audio.currentTime;
    const span = this.spans?.find(([, end]) => this.time < end);
    if (this.spans && !span) {
      this.spans = null;
      this.pause();
    } else if (span && this.time < span[0] - 0.3) {
      this.setTime(span[0]);
      this.start();
    } else {
      this.dispatchEvent(new Event("change"));
    }
  }
}
