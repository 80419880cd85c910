"""report.html, in a real browser where that matters."""

import numpy as np
import soundfile as sf
from browser import open_page
from made_results import RATE, made_result, made_source, noise, tone

from audioloc.output.figures import literal, new_figure, png_bytes

HOSTILE = "<img src=x onerror=alert(1)> \"$\\frac$' {{7}}"


def test_the_page_plays_every_sound_and_shows_text_as_text(tmp_path):
    sf.write(path := tmp_path / f"{HOSTILE}.wav", noise(20), RATE)
    (tmp_path / "truth.csv").write_text("time_s,source,azimuth_deg,elevation_deg\n,1,43,\n,2,200,\n")
    sources = [
        made_source(1, [(0, 20)], 40, voice=tone(500, 20)),
        made_source(2, [(2, 2.5), (15, 15.5)], 200, voice=tone(900, 20)),
    ]
    made_result(sources, path, warnings=["<script>alert(2)</script>"]).save(tmp_path / "out")
    moved = (tmp_path / "out").rename(tmp_path / "moved #1")
    path.unlink()

    with open_page((moved / "report.html").as_uri()) as page:
        assert page.inner_text("h1") == path.name
        assert page.inner_text("#warnings li") == "<script>alert(2)</script>"
        assert page.inner_text("#talkers tbody tr:nth-child(2)").split()[:5] == ["2", "200°", "10°", "1.0", "s"]
        assert page.inner_text("#scores tr").split()[:2] == ["error_deg", "1.5"]
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 400)") == [True] * 5
        page.wait_for_function("() => players.length === 3 && players.every(player => player.duration === 20)")

        picture = page.locator(".spectrogram").first
        picture.click(position={"x": picture.bounding_box()["width"] / 2, "y": 20})
        page.wait_for_function("() => players[0].played.length > 0")
        assert abs(page.evaluate("players[0].played.start(0)") - 10) < 0.1

        page.get_by_label("Play the turns of talker 2").click()
        page.wait_for_function("() => players[2].currentTime > 15.5 && players.every(player => player.paused)")
        assert page.evaluate("players[2].played.length") == 2  # the silence between the turns was skipped

        page.set_viewport_size({"width": 380, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_an_hour_of_talk_makes_a_light_page(tmp_path):
    turns = [[(start, start + 4) for start in range(5 * k, 3590, 15)] for k in range(3)]
    sources = [made_source(k + 1, turns[k], (100 * k, 100 * k + 60)) for k in range(2)]
    sources.append(made_source(3, turns[2], 300, voice=tone(500, 1)))
    hour = np.lib.stride_tricks.sliding_window_view(np.resize(noise(10, 1), 3600 * RATE + 1), 2)
    folder = made_result(sources, hour, array="line:2:5cm").save(tmp_path / "out")
    assert (folder / "report.html").stat().st_size < 1e6
    assert sf.info(folder / "report-mixture.flac").duration == sf.info(folder / "source-3.wav").duration == 3600
    for sound in *folder.glob("*.wav"), *folder.glob("*.flac"):
        sound.unlink()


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
