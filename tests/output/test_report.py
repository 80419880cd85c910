"""report.html, by what a person does there in a real browser."""

import re
import shutil
import subprocess
import sys
import threading
from dataclasses import replace
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import soundfile as sf
from browser import click_lane, open_page, wait_for_text
from made_results import RATE, made_result, made_source, noise, tone
from matplotlib.image import imread

import audioloc
from audioloc.identity.doubt import Doubt
from audioloc.output.figures import literal, new_figure, png_bytes
from audioloc.output.report import report_page
from audioloc.output.talkers import talkers_of
from audioloc.output.transcript import Line, Transcript

HOSTILE = "<img src=x onerror=alert(1)> \"$\\frac$' {{7}}"
NAME = "</script><b>Zoë 李"
MIXTURE = "report-mixture.flac"

# Notes the file and the place of every start of real playing, from the <audio> element alone.
NOTE_STARTS = """() => {
  const audio = document.querySelector("audio");
  window.starts = [];
  const play = audio.play.bind(audio);
  audio.play = () => {
    const start = [audio.getAttribute("src"), audio.currentTime];
    return play().then(() => starts.push(start));
  };
}"""


def started(page, action):
    """Do something, and return the file that then plays and the second in it from which it does."""
    page.evaluate("starts = []")
    action()
    page.wait_for_function("() => starts.length > 0")
    return tuple(page.evaluate("starts[0]"))


def near(seconds, within=0.2):
    return pytest.approx(seconds, abs=within)


def wait_until_paused(page):
    page.locator("#play[data-state=paused]").wait_for()
    return page.eval_on_selector("audio", "audio => audio.currentTime")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A result of 60 s that has been moved away from its recording."""
    home = tmp_path_factory.mktemp("report")
    sf.write(path := home / f"{HOSTILE}.wav", noise(60), RATE)
    (home / "truth.csv").write_text("time_s,source,azimuth_deg,elevation_deg\n,1,43,\n,2,200,\n")
    sources = [
        replace(made_source(1, [(0, 20), (40, 50)], 40, voice=tone(500, 60)), name=NAME),
        made_source(2, [(22, 22.5), (55, 55.5)], 200, voice=tone(900, 60)),
        replace(made_source(3, [(30, 31)], 203, voice=tone(100, 60)), kind="sound"),
    ]
    result = replace(
        made_result(sources, path, warnings=["<script>alert(2)</script>"]),
        transcript=Transcript(HOSTILE, [Line(1, 9, 1, 40, 10, HOSTILE + "\x1b"), Line(22, 22.5, 2, 200, 10, "two")]),
        doubts=[Doubt("1 and 2 may be one.", "--merge 1,2", 0.3, ((1, 41, 41.5), (None, 55, 55.5)))],
    )
    result.save(home / "out")
    path.unlink()
    return (home / "out").rename(home / "moved #1")


@pytest.fixture(scope="module")
def opened(folder):
    with open_page((folder / "report.html").as_uri(), may_miss=True) as page:
        yield page


@pytest.fixture
def page(opened, folder):
    opened.set_viewport_size({"width": 1150, "height": 720})
    opened.goto((folder / "report.html").as_uri())
    opened.evaluate(NOTE_STARTS)
    return opened


def test_text_stays_text_and_fits_a_phone(page):
    assert page.inner_text("h1") == f"{HOSTILE}.wav"
    assert page.inner_text("#warnings li") == "<script>alert(2)</script>"
    assert page.inner_text("#lanes button") == NAME
    assert page.locator(".words").all_text_contents() == [HOSTILE + r"\x1b", "two"]
    assert page.inner_text("#talkers tbody tr:nth-child(2)").split()[:5] == ["2", "200°", "10°", "1.0", "s"]
    assert page.inner_text("#scores tr").split()[:2] == ["error_deg", "1.5"]
    page.set_viewport_size({"width": 390, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_a_click_plays_that_talker_there_and_elsewhere_the_mixture(page):
    assert started(page, lambda: click_lane(page, 1, 45)) == ("source-1.wav", near(45))
    assert started(page, lambda: click_lane(page, 2, 22.4)) == ("source-2.wav", near(21.85, 0.01))  # a short turn whole
    assert started(page, lambda: click_lane(page, 2, 10)) == (MIXTURE, near(10))
    page.click("#play")
    heard_s = wait_until_paused(page)
    assert float(page.input_value("#time").removeprefix("0:")) == near(heard_s, 0.5)
    lane, playhead = page.locator("#lane-1").bounding_box(), page.locator("#playhead").bounding_box()
    assert 60 * (playhead["x"] - lane["x"]) / lane["width"] == near(heard_s, 0.6)


def test_the_keyboard_reaches_turns_times_talkers_the_mixture_and_the_zoom(page):
    def press(key):
        return started(page, lambda: page.keyboard.press(key))

    assert press("n") == ("source-1.wav", 0)
    assert press("n") == ("source-2.wav", near(22))
    assert press("n") == ("source-1.wav", near(40))
    page.keyboard.press("Space")
    paused_s = wait_until_paused(page)
    page.keyboard.press("m")
    assert press("Space") == (MIXTURE, near(paused_s, 0.5))
    page.keyboard.press("Space")
    page.keyboard.type("mt0:52\n")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("ArrowLeft")
    assert press("Space") == ("source-2.wav", near(47))
    assert press("Shift+P") == ("source-2.wav", near(22))
    page.keyboard.type("k++")
    view = page.evaluate("timeline.view")
    assert (view["end"] - view["start"], view["start"] < 22 < view["end"]) == (near(15), True)
    assert started(page, lambda: click_lane(page, 1, 18)) == ("source-1.wav", near(18))


def test_a_name_plays_its_turns_alone_and_a_line_or_a_doubt_its_stretch(page):
    page.get_by_label("Play the turns of talker 2").click()
    page.wait_for_function("() => starts.length === 2")
    assert page.evaluate("starts") == [["source-2.wav", near(22)], ["source-2.wav", near(55)]]
    assert 55.5 < wait_until_paused(page) < 58

    assert started(page, page.get_by_text("two", exact=True).click) == ("source-2.wav", 22)
    assert 22.5 <= wait_until_paused(page) < 25
    assert started(page, page.locator(".doubted a").last.click) == ("source-1.wav", 41)
    assert started(page, page.get_by_text("Hear the mixture").click) == (MIXTURE, 55)


def test_the_plan_tells_kinds_apart_at_one_distance(page, folder):
    badges = page.eval_on_selector_all(".badge", "all => all.map(badge => badge.getAttribute('transform'))")
    x, down = np.array([re.findall(r"[-\d.e]+(?=[ )])", badge) for badge in badges], float).T
    assert np.ptp(np.hypot(x, down)) < 1e-6
    assert np.degrees(np.arctan2(-down, x)) % 360 == near([40, 200, 203], 5)
    assert np.hypot(x[1] - x[2], down[1] - down[2]) > 22  # neighbours do not cover each other
    shapes = [page.locator(shape).count() for shape in (".speech > circle", ".sound > path", ".microphone")]
    assert shapes == [2, 1, len(audioloc.load(folder).array)]


def test_a_page_that_was_mailed_alone_says_so(page, folder, tmp_path):
    shutil.copy(folder / "report.html", tmp_path)
    page.goto((tmp_path / "report.html").as_uri())
    wait_for_text(page, "#trouble", f"Cannot load {MIXTURE}")
    click_lane(page, 1, 45)
    wait_for_text(page, "#trouble", "Cannot load source-1.wav")
    assert page.get_attribute("#play", "data-state") == "paused"


def test_a_span_without_angles_keeps_the_recordings_times(page, tmp_path):
    result = replace(made_result([made_source(1, [(101, 103)], 40, voice=tone(500, 4))]), start_s=100.0)
    result.save(tmp_path)
    unplaced = np.full(20, np.nan)
    result = replace(result, sources=[replace(result.sources[0], azimuth_deg=unplaced, elevation_deg=unplaced)])
    talkers = [replace(talker, azimuth_deg=None) for talker in talkers_of(audioloc.load(tmp_path))]
    result.array.close = True
    (tmp_path / "report.html").write_text(report_page(result, talkers, tmp_path), encoding="utf-8")
    page.goto((tmp_path / "report.html").as_uri())
    page.evaluate(NOTE_STARTS)
    assert (page.input_value("#time"), page.locator("#plan, #azimuth").count()) == ("1:40.0", 0)
    assert started(page, lambda: click_lane(page, 1, 102)) == ("source-1.wav", near(2))


def test_the_floor_plan_marks_where_a_path_starts(page, tmp_path):
    walker = replace(made_source(1, [(0, 4)], 40), position_m=np.linspace([1, 1, 1], [3, 2, 1], 40))
    corners = audioloc.Array([[0, 0, 1], [4, 0, 2], [4, 3, 1], [0, 3, 2]], unit="m")
    page.goto((made_result([walker], array=corners).save(tmp_path) / "report.html").as_uri())

    def centre(selector, index=0):
        box = page.locator(selector).nth(index).bounding_box()
        return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])

    origin, far = centre(".microphone"), centre(".microphone", 2)
    assert (centre(".start") - origin) / (far - origin) * [4, 3] == near([1, 1], 0.05)
    assert (centre(".badge circle") - origin) / (far - origin) * [4, 3] == near([3, 2], 0.05)
    assert far[1] < origin[1]  # +y is up


def test_a_server_without_ranges_is_named_and_nothing_plays_from_the_wrong_place(page, folder):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        tab = page.context.new_page()
        tab.goto(f"http://127.0.0.1:{server.server_port}/report.html")
        tab.evaluate(NOTE_STARTS)
        wait_for_text(tab, "#trouble", f"Cannot jump within {MIXTURE}")
        click_lane(tab, 1, 45)
        wait_for_text(tab, "#trouble", "Cannot jump within source-1.wav")
        assert tab.evaluate("starts") == []
        tab.close()
        server.shutdown()


def test_an_hour_of_ten_talkers_makes_a_light_page(tmp_path):
    sources = [
        made_source(k + 1, [(t, t + 6) for t in range(5 * k, 3590, 50)], (36 * k, 36 * k + 9)) for k in range(10)
    ]
    result = replace(made_result(sources), duration_s=3600.0)
    assert len(report_page(result, talkers_of(result), tmp_path).encode()) < 500_000


def test_a_new_name_needs_no_sound_and_no_matplotlib_and_the_scores_stay(folder, tmp_path):
    for name in "tracks.png", MIXTURE:
        shutil.copy(folder / name, tmp_path)
    code = """
import sys
from dataclasses import replace
from pathlib import Path
from audioloc.output.report import write_report
from audioloc.output.stored import open_folder
from audioloc.output.talkers import talkers_of

result = open_folder(Path(sys.argv[1]))
unreadable = [replace(source, name="Ann", spool=object()) for source in result.sources]
result = replace(result, sources=unreadable, recording=replace(result.recording, mixture=None))
write_report(result, talkers_of(result), Path(sys.argv[2]), gain=1.0, case=None)
assert "matplotlib" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code, folder, tmp_path], check=True)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert ("Ann" in page, "error_deg" in page) == (True, True)
    assert imread(tmp_path / "tracks.png").shape[1] > 400  # with the comparison in it, it is still a picture


def test_no_talker_and_a_faulty_truth_are_said_plainly(tmp_path):
    sf.write(tmp_path / "take.wav", 30 * noise(1), RATE, "FLOAT")
    (tmp_path / "truth.csv").write_text("time_s,who\n1,2\n")
    page = (made_result([], tmp_path / "take.wav").save(tmp_path / "out") / "report.html").read_text(encoding="utf-8")
    assert "No source found" in page
    assert "Not scored" in page
    mixture = sf.read(tmp_path / "out" / "report-mixture.flac")[0]
    assert np.corrcoef(mixture, noise(1)[:, 0])[0, 1] > 0.9999  # beyond full scale, yet not clipped


def test_a_title_that_looks_like_broken_mathematics_is_drawn():
    figure = new_figure(3, 1)
    figure.suptitle(literal(HOSTILE + "\x00\udcff日本"))
    assert png_bytes(figure).startswith(b"\x89PNG")
