"""`review`: what a person does in its page, and what its server refuses."""

import http.client
import json
import signal
import subprocess
import sys
import threading
from dataclasses import replace
from urllib.parse import urlsplit

import pytest
from browser import click_lane, open_page, wait_for_text
from made_results import made_result, made_source, noise, tone
from scenes import refusal
from virtual_array import PATIENCE_S

import audioloc
from audioloc.editing import edit_folder, revision
from audioloc.identity.doubt import Doubt
from audioloc.review.server import Review

NAME = '<b>Zoë</b> "李" = 1'


@pytest.fixture
def folder(tmp_path):
    sources = [
        made_source(1, [(0, 2), (8, 10)], 40),
        made_source(2, [(3, 5)], 200),
        made_source(3, [(6, 7)], 45),
        made_source(4, [(10, 11)], 300),
    ]
    doubt = Doubt("1 and 3 may be one.", "--merge 1,3", 0.4, ((1, 0, 2), (3, 6, 7)))
    return replace(made_result(sources, noise(12)), doubts=[doubt]).save(tmp_path / "result")


def seconds_by_source(folder):
    return {source.name or source.id: len(source.time_s) / 10 for source in audioloc.load(folder).sources}


def ask(url, path, body=None, **headers):
    """Return the status and the content. With a body it is a POST."""
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=PATIENCE_S)
    connection.request("GET" if body is None else "POST", path, body, headers)
    with connection.getresponse() as response:
        answer = response.status, response.read()
    connection.close()
    return answer


def token_of(review):
    return {"X-Token": review.url.split("token=")[1]}


def naming(folder, name="Ann"):
    return json.dumps({"words": ["--name", f"1={name}"], "seen": revision(folder)})


def test_naming_a_doubt_a_move_a_merger_and_undoing_all_reach_the_folder(folder):
    with Review(folder, 0) as review, open_page(review.url, may_miss=True) as page:
        page.keyboard.type("+t0:09\n")
        page.get_by_label("Name of source 2").fill(NAME)
        page.keyboard.press("Enter")
        wait_for_text(page, "#lanes button", NAME)
        page.wait_for_load_state()
        assert (page.input_value("#time"), page.evaluate("timeline.length")) == ("0:09.0", 6)  # the place is kept

        page.get_by_text("Accept").click()
        wait_for_text(page, "#last-edit", "--merge 1,3")
        assert seconds_by_source(folder) == {1: 5, NAME: 2, 4: 1}

        page.click("#zoom-all")
        click_lane(page, 1, 9)
        page.select_option("#move-target", label=f"to {NAME}")
        page.fill("#move-end", "soon")
        page.get_by_role("button", name="Give").click()
        wait_for_text(page, "#refusal", "is not understood")
        page.fill("#move-end", "0:10")
        page.get_by_role("button", name="Give").click()
        wait_for_text(page, "#last-edit", "--move")
        assert seconds_by_source(folder) == {1: 3, NAME: 4, 4: 1}

        page.select_option("#change-4", label="is the same as talker 1")
        page.click("form.changed .save")
        wait_for_text(page, "#last-edit", "--merge 4,1")
        assert seconds_by_source(folder) == {1: 4, NAME: 4}

        page.click("#undo")
        wait_for_text(page, "#last-edit", "--move")
        assert seconds_by_source(folder) == {1: 3, NAME: 4, 4: 1}


def test_another_tab_sees_the_progress_and_then_that_it_is_outdated(folder, monkeypatch):
    may_finish = threading.Event()

    def slow_edit(*arguments, progress, **options):
        progress("separating", 0.25)
        may_finish.wait(PATIENCE_S)
        return edit_folder(*arguments, **options)

    monkeypatch.setattr("audioloc.review.server.edit_folder", slow_edit)
    with Review(folder, 0) as review, open_page(review.url, may_miss=True) as page:
        other = page.context.new_page()
        other.goto(review.url)
        page.get_by_text("Accept").click()
        for tab in page, other:
            wait_for_text(tab, "#progress", "separating")
        assert page.get_attribute("progress", "value") == "0.25"
        assert ask(review.url, "/edit", naming(folder), **token_of(review))[0] == 409
        may_finish.set()
        wait_for_text(other, "#outdated", "changed elsewhere")
        assert other.is_disabled("#name-3")
        other.click("#reload")
        wait_for_text(other, "#last-edit", "--merge 1,3")


def test_an_edit_needs_the_token_the_own_origin_and_the_latest_revision(folder):
    with Review(folder, 0) as review:
        token, edit, before = token_of(review), naming(folder), revision(folder)
        for status, body, headers in [
            (403, edit, {}),
            (403, edit, {"X-Token": "é"}),
            (403, edit, token | {"Origin": "http://example.org"}),
            (400, edit, token | {"Host": "example.org"}),
            (400, "[", token),
            (400, '{"words": ["--name", "1=Ann"]}', token),
            (400, json.dumps({"words": [1], "seen": before}), token),
        ]:
            assert (ask(review.url, "/edit", body, **headers)[0], revision(folder)) == (status, before)
        page = ask(review.url, "/")[1].decode()
        assert (token["X-Token"] in page, 'id="editor"' in page) == (False, False)

        stale = naming(folder, "Bob")
        assert [ask(review.url, "/edit", body, **token)[0] for body in (edit, stale)] == [200, 409]
    assert audioloc.load(folder).sources[0].name == "Ann"


def test_only_the_results_sound_is_served_and_in_ranges(tmp_path):
    folder = made_result([made_source(1, [(0, 1)], 40, voice=tone(300, 4))]).save(tmp_path / "result")
    for private in tmp_path / "source-7.wav", folder / "notes.txt":
        private.write_text("private")
    (folder / "source-2.wav").symlink_to(tmp_path / "source-7.wav")
    with Review(folder, 0) as review:
        part = (folder / "source-1.wav").read_bytes()[100:200]
        assert ask(review.url, "/source-1.wav", Range="bytes=100-199") == (206, part)
        for path in "/notes.txt", "/source-2.wav", "/../source-7.wav", "/..%2Fsource-7.wav":
            assert ask(review.url, path)[0] == 404
        in_another_page = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "audio"}
        assert ask(review.url, "/source-1.wav", **in_another_page)[0] == 403


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_the_command_prints_its_address_and_ends_at_ctrl_c(folder):
    assert "has no summary.json" in refusal("review", folder.parent)
    command = [sys.executable, "-m", "audioloc", "review", folder, "--port", "0"]
    heed_ctrl_c = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731  (background jobs ignore it)
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, preexec_fn=heed_ctrl_c) as process:
        url = process.stdout.readline().split()[1]
        page = ask(url, f"/?{urlsplit(url).query}")[1]
        process.send_signal(signal.SIGINT)
        assert (b'id="editor"' in page, process.wait(PATIENCE_S)) == (True, 0)
