"""The live view's server, and its page in a real browser."""

import http.client
import json
import socket
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pytest
from browser import open_page, wait_for_text
from virtual_array import PATIENCE_S

from audioloc.errors import InputError
from audioloc.geometry.array import Array
from audioloc.geometry.directions import positions_of
from audioloc.live.status import Status
from audioloc.live.view import View
from audioloc.output.palette import colour
from audioloc.pipeline.stream import Bearing

ARRAY = Array.load("respeaker-usb-4mic")
TITLE = "<script>alert(1)</script> mic"

# The middle of the pixels that have a given colour, as shares of a canvas's width and height.
FIND_COLOUR = """([id, colour]) => {
  const canvas = document.getElementById(id), {width, height} = canvas;
  const pixels = canvas.getContext("2d").getImageData(0, 0, width, height).data;
  let x = 0, y = 0, count = 0;
  for (let k = 0; k < width * height; k++)
    if (pixels[4 * k + 3] === 255 && colour.every((value, c) => pixels[4 * k + c] === value))
      [x, y, count] = [x + k % width, y + Math.floor(k / width), count + 1];
  return [x / count / width, y / count / height];
}"""


def line(time_s, azimuths, name=None):
    usual = {"elevation_deg": None, "confidence": 0.9, "kind": "speech", "name": name}
    sources = [{"source": source, "azimuth_deg": azimuth, **usual} for source, azimuth in azimuths.items()]
    return json.dumps({"time_s": time_s, "sources": sources})


def get(view, path="/", **headers):
    connection = http.client.HTTPConnection(urlsplit(view.url).netloc, timeout=PATIENCE_S)
    connection.request("GET", path, headers={"Connection": "close", **headers})
    return connection.getresponse()


def table(page):
    return [row.split() for row in page.evaluate("document.querySelector('#talkers tbody').innerText").splitlines()]


def test_the_page_draws_talkers_where_they_are_and_nobody_speaks_once_it_hears_nothing():
    view = View(ARRAY, TITLE, 0).__enter__()
    for step in range(100):  # before any browser looks
        view.publish(line(step / 10, {1: 45}))
    with open_page(view.url, may_miss=True) as page:
        assert page.inner_text("h1") == TITLE
        for step in range(100, 280):
            view.publish(line(step / 10, {2: 225}, name="<b>Zoë"))
        wait_for_text(page, "#time", "0:27.9")
        assert table(page) == [["talker", "1", "45°", "0.90", "18", "s", "ago"], ["<b>Zoë", "225°", "0.90", "now"]]

        plan, badge = page.locator("#plan svg").bounding_box(), page.locator(".badge").last.bounding_box()
        assert (badge["x"] - plan["x"]) / plan["width"] < 0.3 < 0.7 < (badge["y"] - plan["y"]) / plan["height"]
        (x1, y1), (x2, y2) = (page.evaluate(FIND_COLOUR, ["timeline", [*bytes.fromhex(colour(n)[1:])]]) for n in (1, 2))
        assert x1 < 0.5 < x2
        assert y2 < 0.5 < y1

        view.watch = SimpleNamespace(status=Status("stalled", "No sound has come in.", ("<i>Clipped",)))
        wait_for_text(page, "#status.warning", "No sound has come in.")
        assert (table(page)[1][-2:], page.inner_text("#warnings li")) == (["at", "0:28"], "<i>Clipped")
        view.watch.status = Status("failed", "The device is gone.")
        view.__exit__()
        wait_for_text(page, "#status.warning", "The device is gone.")


def test_a_tab_tells_of_a_run_that_died_and_picks_up_the_next_with_its_array_and_positions():
    first = View(ARRAY, "first", 0).__enter__()
    first.publish(line(0.1, {1: 45}))
    with open_page(first.url, may_miss=True) as page:
        wait_for_text(page, "#talkers", "now")
        first._server.stop()  # with no last word
        wait_for_text(page, "#state", "not connected")
        assert "now" not in table(page)[0]

        corners = Array([[0, 0, 1], [4, 0, 2], [4, 3, 1], [0, 3, 2], [2, 0, 1]], unit="m")
        vector = np.array([0.5, 0.3, 0.0])
        with View(corners, "second", urlsplit(first.url).port) as second:
            second.publish(line(0.1, {3: 31}), [Bearing(3, 31.0, 0.0, 0.9, vector=vector)])
            wait_for_text(page, "#talkers", "talker 3")
            x, y, _ = positions_of(corners, vector[None])[0].round(2)
            assert [float(cell.rstrip(",")) for cell in table(page)[0][3:5]] == pytest.approx([x, y], abs=0.051)
            assert [page.locator(shape).count() for shape in (".microphone", ".badge", ".start")] == [5, 1, 1]
        wait_for_text(page, "#state", "ended")

        lapels = Array([[0, 0], [0.1, 0]])
        lapels.close = True
        with View(lapels, "third", urlsplit(first.url).port) as third:
            third.publish(line(0.1, {1: None}, name="Ann"))
            wait_for_text(page, "#status", "Speaking: Ann")
            assert (table(page), page.locator("#plan").count()) == ([["Ann", "0.90", "now"]], 0)


def test_other_programs_get_the_updates_alone():
    with View(ARRAY, TITLE, 0) as view:
        view.publish("one")
        response = get(view, "/events")
    assert response.read() == b"data: one\n\nevent: end\ndata:\n\n"


@pytest.mark.parametrize("path", ["/", "/events"])
def test_only_this_computer_and_the_page_itself_are_served(path):
    with View(ARRAY, TITLE, 0) as view:
        port = urlsplit(view.url).port
        assert view._server._socket.getsockname()[0] == "127.0.0.1"
        for status, headers in [
            (200, {}),
            (200, {"Host": f"localhost:{port}", "Origin": f"http://localhost:{port}"}),
            (400, {"Host": f"example.org:{port}"}),
            (403, {"Origin": "http://example.org"}),
            (403, {"Origin": f"http://127.0.0.1:{port - 1}"}),
            (403, {"Origin": "null"}),
        ]:
            with get(view, path, **headers) as response:
                assert response.status == status, headers


def test_a_browser_that_never_reads_holds_up_neither_the_sound_nor_the_others_nor_the_end():
    with View(ARRAY, TITLE, 0) as view:
        stuck, reader = get(view, "/events"), get(view, "/events")
        for burst in range(20):  # 30 MB, far more than sockets hold
            for _ in range(150):
                view.publish("x" * 10_000)
            view.publish(str(burst))
            assert f"data: {burst}\n".encode() in reader
        reader.close()
    view._server._thread.join(PATIENCE_S)
    assert not view._server._thread.is_alive()
    stuck.close()


def test_a_port_in_use_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as other, pytest.raises(InputError, match="another --port"):
        View(ARRAY, TITLE, other.getsockname()[1])
