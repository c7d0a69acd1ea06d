import http.client
import signal
import socket

import pytest

from tests.dashboard.reports import node, publishing, report
from tests.harness import free_endpoint, wait_for
from wasn import extras
from wasn.cli.dashboard import dashboard
from wasn.errors import UsageError, WasnError

TOKEN = "a-long-enough-token"
ROUTES = ["/", "/static/app.js", "/static/uPlot.iife.js", "/api/overview", "/api/history?node=b&span=60", "/metrics"]


def get(port, path, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    connection.request("GET", path, headers=headers)
    response = connection.getresponse()
    response.text = response.read().decode()
    connection.close()
    return response


def test_every_route_is_guarded_and_bad_requests_leave_no_trace(network, tmp_path):
    (tmp_path / "token").write_text(TOKEN)
    allowed = {"Authorization": f"Bearer {TOKEN}"}
    with publishing(report(node("a"), node("b"))) as fusion:
        server = network.start("dashboard", "--fusion", fusion, "--port", 0, "--access-token-file", tmp_path / "token")
        port = int(server.wait_for_output(r"http://127.0.0.1:(\d+)/\n")[1])
        wait_for(lambda: "wasn_in_sync 1.0" in get(port, "/metrics", **allowed).text)
    for route in ROUTES:
        offers = [allowed, {}, allowed | {"Host": "other.example"}, allowed | {"Origin": "http://other.example"}]
        answers = [get(port, route, **headers) for headers in offers]
        assert [answer.status for answer in answers] == [200, 401, 403, 403]
        assert all("default-src 'none'" in answer.headers["Content-Security-Policy"] for answer in answers)
    assert get(port, "/static/..%2Fserver.py", **allowed).status == 404
    assert {get(port, f"/api/history?span={span}", **allowed).status for span in ("", "0", "-1", "9999", "nan")} == {
        400
    }
    with socket.create_connection(("127.0.0.1", port)) as stranger:
        stranger.sendall(b"not http\r\n\r\n")
        assert b" 400 " in stranger.recv(100)
    assert server.stop(signal.SIGINT) == 0
    assert server.output == f"dashboard at http://127.0.0.1:{port}/\n"


def test_a_port_in_use_gets_one_line(network):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        server = network.start("dashboard", "--fusion", free_endpoint(), "--port", taken.getsockname()[1])
        assert server.wait() == 1
    (line,) = server.output.splitlines()
    assert "in use" in line


@pytest.mark.parametrize("host", ["127.0.0.1:8570", "http://localhost", "[::1]:8570"])
def test_a_host_with_a_port_is_explained(host):
    with pytest.raises(UsageError, match="--port"):
        dashboard(host=host)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda package: package != "aiohttp")
    with pytest.raises(WasnError, match=r"\[dashboard\]"):
        dashboard()
