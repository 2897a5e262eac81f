"""A stand-in for IBM's service on loopback. It simulates the circuits that it is sent."""

import base64
import json
import math
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, urlparse

import numpy as np
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor import version_2_0 as schema
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.quantum_info import Statevector
from qiskit_ibm_runtime import RuntimeDecoder, RuntimeEncoder
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

TOKEN = "made-up-token-0123456789"
INSTANCES = {
    name: f"crn:v1:bluemix:public:quantum-computing:us-east:a/account:{name}::"
    for name in ("lab", "paid")
}
DEVICE = "ibm_standin"


class StandIn(ThreadingHTTPServer):
    """Jobs stay queued until `finish`, unless `is_prompt` is set.

    Each entry of `faults` spoils one submission, and each of `refusals` one list of jobs. `results`
    holds the status and body that replace a job's result, by its id. `unlisted` holds ids.
    `calibration` gives every gate of a name a new error, or with None drops it. `charges` holds
    the usage of a job, by its id.
    """

    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.jobs, self.faults, self.refusals, self.results = {}, [], [], {}
        self.instances, self.usage, self.unlisted, self.overstated = ["lab"], {}, set(), 0
        self.is_prompt, self.device, self.calibration = False, FakeManilaV2, {}
        self.charges = {}
        self.stored, self.released = threading.Event(), threading.Event()
        self.url = f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def environment(self, home):
        return {
            "HOME": str(home),
            "IBM_CREDENTIALS_FILE": "/dev/null",
            "IAM_URL": self.url,
            "GLOBAL_SEARCH_URL": self.url,
            "GLOBAL_CATALOG_URL": f"{self.url}/catalog",
            "QISKIT_IBM_URL": f"{self.url}/experimental",
            "QISKIT_IBM_TOKEN": TOKEN,
        }

    def states(self):
        return [job["state"]["status"] for job in self.jobs.values()]

    def finish(self, *outcomes):
        """End the queued jobs: the first as `outcomes` say, and the rest well."""
        queued = [job for job in self.jobs.values() if job["state"]["status"] == "Queued"]
        for index, job in enumerate(queued):
            job["state"]["status"] = [*outcomes, *["Completed"] * len(queued)][index]


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def reply(self, content, status=200):
        body = (content if isinstance(content, str) else json.dumps(content)).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def do_POST(self):
        path = urlparse(self.path).path.removeprefix("/experimental").strip("/").split("/")
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        if path[-1] == "token":
            if TOKEN not in body:
                return self.reply({"errorMessage": f"Unknown key in {body}"}, 400)
            claims = json.dumps({"iat": int(time.time()), "exp": int(time.time()) + 3600})
            parts = (
                base64.urlsafe_b64encode(p.encode()).decode().rstrip("=")
                for p in ('{"alg":"RS256"}', claims, "x")
            )
            return self.reply({"access_token": ".".join(parts)})
        if path[-1] == "search":
            items = [
                {"crn": INSTANCES[name], "name": name, "tags": [], "service_plan_unique_id": name}
                | {"doc": {"extensions": {"devices": 1}}}
                for name in self.server.instances
            ]
            return self.reply({"items": items})
        if path[-1] == "sessions":
            return self.reply({"id": "batch0"})
        if path[-1] == "cancel":
            state = self.server.jobs[path[1]]["state"]
            if state["status"] != "Queued":
                return self.reply({}, 409)
            state["status"] = "Cancelled"
            return self.reply({})
        return self.submit(json.loads(body))

    def submit(self, request):
        fault = self.server.faults.pop(0) if self.server.faults else None
        if fault == "refuse":
            return self.reply({"errors": [{"message": f"No: {TOKEN}"}]}, 403)
        if fault == "too many":
            return self.reply({"errors": [{"message": "Five jobs a minute"}]}, 429)
        name = f"job{len(self.server.jobs)}"
        facts = {"id": name, "program": {"id": request["program_id"]}}
        facts["created"] = "2026-01-01T00:00:00Z"
        facts["billed"] = self.headers["Service-CRN"]
        self.server.jobs[name] = request | facts | {"state": {"status": "Queued"}}
        if self.server.is_prompt:
            self.server.finish()
        self.server.stored.set()
        if fault == "hang":
            self.server.released.wait(60)
        if fault in ("drop", "hang"):
            return None
        return self.reply({"id": name, "backend": DEVICE}, fault or 200)

    def do_GET(self):
        url = urlparse(self.path)
        match url.path.removeprefix("/experimental").strip("/").split("/"):
            case ["catalog", plan]:
                self.reply(
                    {
                        "overview_ui": {
                            "en": {"display_name": "Open" if plan == "lab" else "Flex"}
                        },
                        "metadata": {"pricing": {"type": "free" if plan == "lab" else "paid"}},
                    }
                )
            case ["backends"]:
                self.reply(
                    {
                        "devices": [
                            {
                                "name": DEVICE,
                                "status": {"name": "online"},
                                "qubits": 5,
                                "queue_length": 3,
                            }
                        ]
                    }
                )
            case ["backends", _, "status"]:
                self.reply({"state": True, "status": "active", "length_queue": 3})
            case ["backends", _, "configuration" | "properties" as kind]:
                self.reply(
                    recalibrated(device_file(kind, self.server.device), self.server.calibration)
                )
            case ["instances", "usage"]:
                self.reply(self.server.usage)
            case ["jobs"] if self.server.refusals:
                self.reply({}, self.server.refusals.pop())
            case ["jobs"]:
                query = parse_qs(url.query)
                found = [
                    j for j in self.server.jobs.values() if set(query["tags"]) <= set(j["tags"])
                ]
                found = [job for job in found if job["id"] not in self.server.unlisted]
                count = len(found) + self.server.overstated
                page = found[int(query.get("offset", [0])[0]) :][: int(query["limit"][0])]
                self.reply({"jobs": [job | {"params": {}} for job in page], "count": count})
            case ["jobs", name]:
                self.reply(self.server.jobs[name] | {"params": {}})
            case ["jobs", name, "metrics"] if name in self.server.charges:
                self.reply({"usage": self.server.charges[name]})
            case ["jobs", name, "results"] if name in self.server.results:
                self.reply(*self.server.results[name])
            case ["jobs", name, "results"] if self.server.jobs[name]["program_id"] == "sampler":
                self.reply(sampled(self.server.jobs[name]["params"], int(name[3:])))
            case ["jobs", name, "results"]:
                self.reply(simulated(self.server.jobs[name]["params"], int(name[3:])))
            case _:
                self.reply({})


def recalibrated(content, errors):
    for gate in content["gates"]:
        for entry in gate["parameters"] if errors.get(gate.get("gate")) else ():
            if entry["name"] == "gate_error":
                entry["value"] = errors[gate["gate"]]
        if gate.get("gate") in errors and errors[gate["gate"]] is None:
            gate["parameters"].append({"date": "2026-01-01T00:00:00Z", "name": "operational"})
            gate["parameters"][-1] |= {"unit": "", "value": 0}
    return content


def device_file(kind, device):
    """By default five qubits in a line, with the gates of a Heron: CZ, RZZ and RX."""
    name = device.conf_filename if kind == "configuration" else device.props_filename
    content = json.loads((Path(device.dirname) / name).read_text().replace('"cx', '"cz'))
    if device is not FakeManilaV2:
        return content | {"backend_name": DEVICE}
    key = "name" if kind == "configuration" else "gate"
    for model, new in (("cz", "rzz"), ("sx", "rx")):
        twins = [gate | {key: new} for gate in content["gates"] if gate[key] == model]
        content["gates"] += [g | {"parameters": ["theta"]} if key == "name" else g for g in twins]
        for listing in {"basis_gates", "supported_instructions"} & set(content):
            content[listing] = sorted({*content[listing], new})
    return content | {"backend_name": DEVICE}


def program_of(params):
    converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS["v2.0"]
    return converter.decoder(converter.model(**params))[0]


def simulated(params, seed):
    """The first circuit is a sub-job of its own."""
    program, rng, items = program_of(params), np.random.default_rng(seed), []
    for item in program.items:
        values, size = item.circuit_arguments, item.circuit.num_clbits
        rows = [
            rng.choice(2**size, program.shots, p=chances(item.circuit.assign_parameters(row)))
            for row in values.reshape(math.prod(values.shape[:-1]), values.shape[-1])
        ]
        bits = (np.array(rows)[..., None] >> np.arange(size) & 1).astype(bool)
        tensor = CompressedTensorModel.from_numpy(bits.reshape(*values.shape[:-1], -1, size))
        items.append({"results": {item.circuit.cregs[0].name: tensor}, "metadata": {}})
    echoed = {key: params["quantum_program"][key] for key in ("passthrough_data", "semantic_role")}
    sizes = [math.prod(item.circuit_arguments.shape[:-1]) for item in program.items]
    parts = [
        {"idx_item": index, "size": size, "permutation": [0], "element_range": (0, size, 1)}
        for index, size in enumerate(sizes)
    ]
    chunks = [
        {"start": "2026-01-01T00:00:00Z", "stop": f"2026-01-01T00:00:0{seconds}Z", "parts": own}
        for seconds, own in ((1, parts[:1]), (2, parts[1:]))
    ]
    return schema.QuantumProgramResultModel(
        data=items, metadata={"chunk_timing": chunks}, **echoed
    ).model_dump_json()


def sampled(params, seed):
    """The result of the server-side sampler."""
    rng, results = np.random.default_rng(seed), []
    for circuit, _, shots in json.loads(json.dumps(params), cls=RuntimeDecoder)["pubs"]:
        samples = rng.choice(2**circuit.num_clbits, shots, p=chances(circuit))
        bits = BitArray.from_samples(samples.tolist(), circuit.num_clbits)
        results.append(SamplerPubResult(DataBin(**{circuit.cregs[0].name: bits})))
    return json.dumps(PrimitiveResult(results, {"version": 2}), cls=RuntimeEncoder)


def chances(circuit):
    """Of each string of bits, with no noise."""
    gates, measured = QuantumCircuit(circuit.qubits), {}
    for gate in circuit.data:
        if gate.name == "measure":
            measured[circuit.find_bit(gate.clbits[0]).index] = circuit.find_bit(
                gate.qubits[0]
            ).index
        elif gate.name not in ("delay", "barrier"):
            gates._append(gate)
    return Statevector(gates).probabilities([measured[bit] for bit in sorted(measured)])
