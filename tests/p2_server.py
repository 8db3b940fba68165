"""A strict stand-in for ESO's p2 on the loopback interface, written from p2api's documentation."""

import copy
import json
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs

USERNAME, PASSWORD, TOKEN = "observer7", "s3cret &pass", "token-4f9a"
GUIDE_STARS = [f"TEL.GS{n}.{key}" for n in (1, 2) for key in ("ALPHA", "DELTA", "MAG")]
OFFSETS = [f"TEL.TARG.{key}" for key in ("PATTERN", "OFFSETSIZEX", "OFFSETSIZEY", "DX", "DY")]
ACQUISITION = ["INS.FILT.NAME", "TEL.ROT.OFFANGLE", "TEL.ADC.TYPE", "OCS.AG.START", "OCS.IA.START"]
TILE = ["INS.FILTER.NAME", "DET1.DIT", "DET1.NDIT", "SEQ.TILE.ID", "SEQ.JITTER.ID", "SEQ.JITTER.NJITT"]
SIGNATURES = {
    "OMEGACAM_img_acq": ACQUISITION + GUIDE_STARS,
    "OMEGACAM_img_obs_dither": ["DET1.WIN1.UIT1", "SEQ.NEXPO", "INS.FILT.NAME", "OCS.STRTG", *OFFSETS],
    "VIRCAM_img_acq_tile": ["INS.FILTER.NAME"],
    "VIRCAM_img_obs_tile6": TILE,
}
RUNS = [
    {"runId": 60925301, "progId": "60.A-9253(A)", "instrument": "OMEGACAM", "containerId": 1},
    {"runId": 60925302, "progId": "60.A-9253(B)", "instrument": "VIRCAM", "containerId": 2},
]


class Refusal(Exception):
    pass


def need(condition, status, message):
    if not condition:
        raise Refusal(status, message)


class P2:
    """The state. `fail_at` is the number of a request to break, and `failure` says how."""

    def __init__(self):
        self.reset()

    def reset(self):
        self.containers = {n: {"containerId": n, "itemType": "Run", "name": ""} for n in (1, 2)}
        self.children = {1: [], 2: []}
        self.obs, self.templates, self.windows, self.versions = {}, {}, {}, {}
        self.requests, self.last_id = [], 100
        self.fail_at, self.failure, self.unobservable = None, None, ()
        self.refused_containers, self.overhead_s = (), 100

    def tree(self, container_id=1):
        """Return everything under a container, without the IDs."""
        return [self._described(item) for item in self.children[container_id]]

    def _described(self, item):
        described = {key: value for key, value in item.items() if not key.endswith("Id")}
        if "obId" not in item:
            return described | {"items": self.tree(item["containerId"])}
        templates = [
            {
                "templateName": t["templateName"],
                "parameters": {p["name"]: p["value"] for p in t["parameters"]},
            }
            for t in self.templates[item["obId"]]
        ]
        return described | {"templates": templates, "absoluteTimeConstraints": self.windows[item["obId"]]}

    def etag(self, path):
        return f'"{path}-{self.versions.get(path, 0)}"'

    def touch(self, path):
        self.versions[path] = self.versions.get(path, 0) + 1

    def answer(self, method, path, body, etag):
        """Return the reply, and the path of the resource that it describes."""
        route, ids = re.sub(r"\d+", "N", path), [int(n) for n in re.findall(r"\d+", path)]
        if method == "PUT":
            need(etag == self.etag(path), 412, "stale ETag")
            item = self.obs.get(ids[0]) or self.containers[ids[0]]
            need(item.get("obStatus", item.get("containerStatus")) in "-P", 409, "it has been handed in")
        reply = getattr(self, f"{method}{route.replace('/', '_')}")(
            *ids, *([body] if method != "GET" else [])
        )
        reply, resource = reply if isinstance(reply, tuple) else (reply, path)
        if method == "PUT":
            self.touch(path)
        if method != "GET" and path.startswith(f"/obsBlocks/{ids[0]}/"):
            self.touch(f"/obsBlocks/{ids[0]}")
        return reply, resource

    def GET_obsRuns(self):
        return RUNS

    def GET_containers_N(self, n):
        return self.containers[n]

    def PUT_containers_N(self, n, body):
        need(body.keys() == self.containers[n].keys(), 400, "unknown property")
        need(1 <= body["userPriority"] <= 10, 400, "bad priority")
        self.containers[n].update(body)
        return self.containers[n]

    def POST_containers_N_items_executionTimes(self, n, _):
        return [self.POST_obsBlocks_N_executionTime(ob["obId"], None) for ob in self.children[n]]

    def POST_obsBlocks_N_executionTime(self, n, _):
        values = {p["name"]: p["value"] for t in self.templates[n] for p in t["parameters"]}
        exposure_s = values.get("DET1.WIN1.UIT1", 0) * values.get("SEQ.NEXPO", 0)
        return {"obId": n, "exposureTime": exposure_s, "executionTime": exposure_s + self.overhead_s}

    def GET_containers_N_items(self, n):
        keys = ("itemType", "name", "obId", "containerId")
        return [{key: item[key] for key in keys if key in item} for item in self.children[n]]

    def POST_containers_N_items(self, n, body):
        need(re.fullmatch(r"TOO_[A-Za-z0-9 +_.-]{1,27}", body["name"]), 400, "illegal name")
        need(body["itemType"] == "OB" or self.containers[n]["itemType"] != "Concatenation", 400, "OBs only")
        need(self.containers[n].get("containerStatus", "P") == "P", 409, "the container has been handed in")
        new = self.last_id = self.last_id + 1
        self.children[n].append(body)
        if body["itemType"] != "OB":
            self.containers[new], self.children[new] = body, []
            body.update(containerId=new, containerStatus="P", userPriority=5)
            return body, f"/containers/{new}"
        self.obs[new], self.templates[new], self.windows[new] = body, [], []
        place = ["name", "ra", "dec", "equinox", "epoch", "properMotionRa", "properMotionDec"]
        body.update(obId=new, obStatus="P", userPriority=5, target=dict.fromkeys(place, "No name"))
        body["obsDescription"] = {"name": "No name", "userComments": "", "instrumentComments": ""}
        body["constraints"] = dict.fromkeys(["name", "airmass", "fli", "moonDistance", "skyTransparency"])
        return body, f"/obsBlocks/{new}"

    def GET_obsBlocks_N(self, n):
        return self.obs[n]

    def PUT_obsBlocks_N(self, n, body):
        old, target = self.obs[n], body["target"]
        need(body.keys() == old.keys(), 400, "unknown property")
        for part in ("target", "constraints", "obsDescription"):
            need(body[part].keys() == old[part].keys(), 400, f"unknown property in {part}")
        need(re.fullmatch(r"[A-Za-z0-9 .+-]{1,31}", target["name"]), 400, "illegal target name")
        need(re.fullmatch(r"([01]\d|2[0-3]):[0-5]\d:[0-5]\d\.\d{3}", target["ra"]), 400, "bad RA")
        need(re.fullmatch(r"[+-]\d\d:[0-5]\d:[0-5]\d\.\d{3}", target["dec"]), 400, "bad Dec")
        old.update(body)
        return old

    def GET_obsBlocks_N_templates(self, n):
        return [{key: t[key] for key in ("templateId", "templateName")} for t in self.templates[n]]

    def POST_obsBlocks_N_templates(self, n, body):
        name = body["templateName"]
        need(name in SIGNATURES, 400, f"unknown template {name}")
        need(("_acq" in name) == (not self.templates[n]), 400, "one acquisition template, and that first")
        new = self.last_id = self.last_id + 1
        body.update(templateId=new, parameters=[{"name": key, "value": None} for key in SIGNATURES[name]])
        self.templates[n].append(body)
        return body, f"/obsBlocks/{n}/templates/{new}"

    def GET_obsBlocks_N_templates_N(self, n, template_id):
        return next(t for t in self.templates[n] if t["templateId"] == template_id)

    def PUT_obsBlocks_N_templates_N(self, n, template_id, body):
        old = self.GET_obsBlocks_N_templates_N(n, template_id)
        need(
            [p["name"] for p in body["parameters"]] == SIGNATURES[old["templateName"]], 400, "unknown keyword"
        )
        old.update(body)
        return old

    def GET_obsBlocks_N_timeConstraints_absolute(self, n):
        return self.windows[n]

    def PUT_obsBlocks_N_timeConstraints_absolute(self, n, body):
        for window in body:
            need(all(re.fullmatch(r"[\d-]{10}T\d\d:\d\d", time) for time in window.values()), 400, "bad time")
            need(window["from"] < window["to"], 400, "from must be earlier than to")
        self.windows[n] = body
        return body

    def POST_obsBlocks_N_verify(self, n, body):
        values = [p["value"] for t in self.templates[n] for p in t["parameters"]]
        good = len(self.templates[n]) == 2 and None not in values
        good = good and self.obs[n]["name"] not in self.unobservable
        if body["submit"]:
            need(self.obs[n]["obStatus"] in "-P", 409, "handed in already")
            self.obs[n]["obStatus"] = "D" if good else "-"
        return {"observable": good, "messages": [] if good else ["ERROR: no guide star"]}

    def POST_containers_N_verify(self, n, body):
        need(len(self.children[n]) > 1, 400, "a concatenation holds two or more OBs")
        need(all(ob["obStatus"] == "D" for ob in self.children[n]), 409, "verify the OBs first")
        need(self.containers[n]["containerStatus"] == "P", 409, "handed in already")
        if self.containers[n]["name"] in self.refused_containers:
            return {"observable": False, "messages": ["ERROR: the targets are too far apart"]}
        self.containers[n]["containerStatus"] = "D" if body["submit"] else "P"
        return {"observable": True, "messages": []}


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def serve(self):
        p2 = self.server.p2
        text = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        p2.requests.append((self.command, self.path))
        failure = p2.failure if len(p2.requests) == p2.fail_at else None
        try:
            # A careless server, which repeats what it was sent.
            need(failure != "refused", 503, f"unavailable to {TOKEN} with {PASSWORD}")
            need(failure != "redirected", 307, "moved")
            status, (reply, etag) = 200, self.reply(p2, text)
        except Refusal as refusal:
            status, reply, etag = refusal.args[0], {"error": refusal.args[1]}, '""'
        if failure == "reply lost":
            self.close_connection = True
            return
        content = b"<html>Maintenance</html>" if failure == "web page" else json.dumps(reply).encode()
        self.send_response(status)
        self.send_header("Content-Type", "text/html" if failure == "web page" else "application/json")
        self.send_header("Content-Length", str(len(content)))
        self.send_header("Location", "/elsewhere")
        self.send_header("ETag", etag)
        self.end_headers()
        self.wfile.write(content)

    def reply(self, p2, text):
        if self.path == "/api/login":
            need(parse_qs(text) == {"username": [USERNAME], "password": [PASSWORD]}, 401, "wrong login")
            return {"access_token": TOKEN}, '""'
        need(self.headers["Authorization"] == f"Bearer {TOKEN}", 401, "no token")
        need(self.path.startswith("/api/v1/"), 404, "no such path")
        path = self.path.removeprefix("/api/v1")
        reply, resource = p2.answer(self.command, path, json.loads(text), self.headers["If-Match"])
        return copy.deepcopy(reply), p2.etag(resource)

    do_GET = do_POST = do_PUT = serve

    def log_message(self, *_):
        pass


def start(handler=Handler):
    """Return a running server on a free loopback port."""
    server = ThreadingHTTPServer(("127.0.0.1", 0), handler)
    server.p2, server.url = P2(), f"http://127.0.0.1:{server.server_port}/api"
    threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.01}, daemon=True).start()
    return server
