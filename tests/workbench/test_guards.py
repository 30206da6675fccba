"""What the workbench refuses, on a server that these tests start."""

import base64
import http.client
import json
from urllib.parse import urlsplit

import pytest
from driving import serving

from calibrate import limits

STUDY = '[space]\ntable = "{}"\n[variables]\nU = {{ dist = "normal", mean = 0, sd = 1 }}\n[limit_states]\ng = "b - U"\n'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    top = tmp_path_factory.mktemp("guards")
    (top / "served").mkdir()
    (top / "outside.csv").write_text("b\n7.654\n")
    (top / "served/inside.csv").write_text("b\n3.21\n")
    (top / "served/link.csv").symlink_to(top / "outside.csv")
    (top / "served/study.toml").write_text(STUDY.format("inside.csv"))
    return top


@pytest.fixture(scope="module")
def address(folder):
    with serving(folder, "served/study.toml") as own:
        yield urlsplit(own)


def request(address, path="/", body=None, query=None, **headers):
    link = http.client.HTTPConnection(address.netloc, timeout=60)
    link.request(
        "GET" if body is None else "POST", f"{path}?{address.query if query is None else query}", body, headers
    )
    with link.getresponse() as response:
        found = response.status, response.read().decode(), response.headers
    link.close()
    return found


def api(address, action, study=0, **order):
    revision = json.loads(request(address, "/api/state", json.dumps({"study": study}))[1])["revision"]
    return request(address, f"/api/{action}", json.dumps({"study": study, "revision": revision} | order))[1]


def answer(address, text):
    api(address, "edit", text=text)
    return api(address, "answer")


def test_it_listens_on_loopback_and_forbids_outside_content(address):
    status, _, headers = request(address)
    assert (address.hostname, status) == ("127.0.0.1", 200)
    assert "default-src 'none'" in headers["Content-Security-Policy"]


@pytest.mark.parametrize("path", ["/", "/static/bench.js", "/tables.css", "/api/state"])
@pytest.mark.parametrize("query", ["", "token=", "token=wrong", "token=%CE%B2"])
def test_everything_needs_the_token(address, path, query):
    assert request(address, path, "{}" if "api" in path else None, query)[0] == 403


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.example"},
        {"Origin": "http://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
    ],
)
def test_host_and_origin_are_checked(address, headers):
    assert request(address, "/api/state", "{}", **headers)[0] == 403
    assert request(address, "/api/state", "{}", Origin=f"http://{address.netloc}")[0] == 200


def test_a_study_reads_only_its_own_folder(address, folder):
    assert "3.21" in answer(address, STUDY.format("inside.csv"))
    for reference in ("../outside.csv", folder / "outside.csv", "link.csv", "..\\\\outside.csv"):
        assert "reads only uploaded files" in answer(address, STUDY.format(reference))
    fitted = '[variables]\nR = { dist = "normal", data = "../outside.csv" }\n[limit_states]\ng = "R"'
    assert "reads only uploaded files" in answer(address, fitted)
    assert request(address, "/static/../routes.py")[0] == 404


def test_the_page_cannot_load_python(address, folder):
    code = f"open({str(folder / 'ran')!r}, 'w')\ndef f(x):\n    return x\n"
    files = {"s.toml": STUDY.format("t.csv").replace("b - U", "f(b) - U"), "t.csv": "b\n3\n", "f.py": code}
    encoded = {name: base64.b64encode(text.encode()).decode() for name, text in files.items()}
    opened = json.loads(request(address, "/api/open", json.dumps({"files": encoded}))[1])
    assert "unknown function" in api(address, "answer", opened["study"])
    assert "errors" in answer(address, 'plugins = ["f.py"]\n' + STUDY.format("inside.csv"))
    assert request(address, "/api/edit", json.dumps({"plugins": ["f.py"]}))[0] == 400
    assert "no file here" in api(address, "save", opened["study"])
    assert not (folder / "ran").exists()


def test_the_size_limits_hold(address):
    assert request(address, "/api/open", "", **{"Content-Length": str(2 * limits.UPLOAD_BYTES)})[0] == 413
    assert request(address, "/api/open", "", **{"Transfer-Encoding": "chunked"})[0] == 411
    assert "limit" in api(address, "edit", text="#" * (limits.STUDY_BYTES + 1))
    axes = "".join(f"{name} = {{ from = 1, to = 2, count = 1000 }}\n" for name in "xyz")
    assert "limit" in answer(address, STUDY.format("inside.csv").replace("[variables]", axes + "[variables]"))


def test_a_request_about_older_inputs_gets_no_answer(address):
    api(address, "edit", text=STUDY.format("inside.csv"))
    for action in ("answer", "edit", "save"):
        assert json.loads(request(address, f"/api/{action}", '{"revision": 0}')[1])["outdated"]


@pytest.mark.slow
def test_a_missing_study_or_a_taken_port_is_an_input_error(address, process):
    assert process("serve", "nothing.toml", "--no-browser").code == 2
    done = process("serve", "--port", address.port, "--no-browser")
    assert (done.code, "--port" in done.err) == (2, True)
