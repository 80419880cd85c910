"""Small ONNX files in the place of a trained voice model, and a hub of our own on loopback."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

from onnx import TensorProto, helper


def onnx_bytes(reduction="ReduceMax", bands=80, frames="frames", input_name="feats"):
    """Return a model whose vector is one figure of each band over time."""
    given = helper.make_tensor_value_info(input_name, TensorProto.FLOAT, ["batch", frames, bands])
    vector = helper.make_tensor_value_info("embs", TensorProto.FLOAT, ["batch", bands])
    nodes = [helper.make_node(reduction, [input_name], ["embs"], axes=[1], keepdims=0)]
    graph = helper.make_graph(nodes, "voices", [given], [vector])
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8).SerializeToString()


@contextmanager
def hub(content, status=200, claimed_length=None):
    """Yield the address of a server that answers everything with `content`, and the paths that it was asked for."""
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(status)
            self.send_header("Content-Length", str(claimed_length or len(content)))
            self.end_headers()
            self.wfile.write(content)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", asked
        finally:
            server.shutdown()
