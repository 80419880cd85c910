"""The live view's server, and its page in a real browser."""

import http.client
import json
import socket
from urllib.parse import urlsplit

import pytest
from browser import open_page
from virtual_array import PATIENCE_S

from audioloc.errors import InputError
from audioloc.geometry.array import Array
from audioloc.live.view import View
from audioloc.output.palette import colour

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


def line(time_s, azimuths):
    sources = [{"source": s, "azimuth_deg": a, "elevation_deg": None, "confidence": 0.9} for s, a in azimuths.items()]
    return json.dumps({"time_s": time_s, "sources": sources})


def get(view, path="/", **headers):
    connection = http.client.HTTPConnection(urlsplit(view.url).netloc, timeout=PATIENCE_S)
    connection.request("GET", path, headers={"Connection": "close", **headers})
    return connection.getresponse()


def test_the_page_draws_talkers_where_they_are_and_says_when_it_is_over():
    view = View(ARRAY, TITLE, 0).__enter__()
    for step in range(100):  # before any browser looks
        view.publish(line(step / 10, {1: 45}))
    with open_page(view.url) as page:
        assert page.inner_text("h1") == TITLE
        for step in range(100, 280):
            view.publish(line(step / 10, {2: 225}))
        page.wait_for_function("() => now === 27.9 && !drawPending")
        rows = [row.split() for row in page.locator("#talkers tbody tr").all_inner_texts()]
        assert rows == [["talker", "1", "45°", "0.90", "18", "s", "ago"], ["talker", "2", "225°", "0.90", "now"]]

        def place(canvas, source):
            return page.evaluate(FIND_COLOUR, [canvas, list(bytes.fromhex(colour(source)[1:]))])

        x, y = place("polar", 2)
        assert x < 0.4 < 0.6 < y
        (x1, y1), (x2, y2) = place("timeline", 1), place("timeline", 2)
        assert x1 < 0.5 < x2
        assert y2 < 0.5 < y1
        view.__exit__()
        page.wait_for_function("() => document.getElementById('state').textContent === 'ended'")


@pytest.mark.parametrize("path", ["/", "/events"])
def test_only_this_computer_and_the_page_itself_are_served(path):
    with View(ARRAY, TITLE, 0) as view:
        port = urlsplit(view.url).port
        assert view._socket.getsockname()[0] == "127.0.0.1"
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
    view._thread.join(PATIENCE_S)
    assert not view._thread.is_alive()
    stuck.close()


def test_a_port_in_use_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as other, pytest.raises(InputError, match="another --port"):
        View(ARRAY, TITLE, other.getsockname()[1])
