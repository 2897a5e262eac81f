"""Graphs in every form that qspec reads, and two properties of that reader, each for one seed."""

import json
import re
from itertools import combinations

import numpy as np

import qspec
from tests.formats.trials import JUNK, pick
from tests.formats.writers import SAVINGS, workbook


def random_graph(rng):
    """Edges (i, j, J) that reach every site, in any order and direction, and a field on each."""
    n = int(rng.integers(3, 8))
    pairs = {(int(rng.integers(j)), j) for j in range(1, n)}
    pairs |= {pair for pair in combinations(range(n), 2) if rng.random() < 0.3}
    style = pick(rng, [lambda x: round(x, 3), lambda x: x * 1e-6, lambda x: int(3 * x), float])
    values = [style(float(x)) for x in rng.uniform(0.5, 3, 30) * rng.choice([-1, 1, 1], 30)]
    edges = [(*rng.permutation(pair).tolist(), values.pop()) for pair in sorted(pairs)]
    return n, [edges[k] for k in rng.permutation(len(edges))], values[:n]


def rows(form, edges, first=0):
    lines = (form.format(i=i + first, j=j + first, w=w, k=k) for k, (i, j, w) in enumerate(edges))
    return "".join(f"{line}\n" for line in lines)


def diagonal(h):
    return [(i, i, value) for i, value in enumerate(h)]


def lower(edges):
    return [(max(i, j), min(i, j), w) for i, j, w in edges]


def both_ways(edges):
    return edges + [(j, i, w) for i, j, w in edges]


def market(kind, n, entries, form="{i} {j} {w}"):
    banner = f"%%MatrixMarket matrix coordinate {kind}\n%\n{n} {n} {len(entries)}\n"
    return banner + rows(form, entries, 1)


def dimod(vartype, n, e, h):
    """With the variables in reverse, which the edges index."""
    heads, tails, biases = zip(*((n - 1 - i, n - 1 - j, w) for i, j, w in e), strict=True)
    model = {"type": "BinaryQuadraticModel", "variable_labels": list(range(n))[::-1]}
    model |= {"variable_type": vartype, "offset": 0.0, "linear_biases": h[::-1]}
    return json.dumps(
        model | {"quadratic_biases": biases, "quadratic_head": heads, "quadratic_tail": tails}
    )


ROW = "{i} {j} {w}"
WEIGHTED = {
    "bare": lambda n, e, h: rows(ROW, e),
    "from 1": lambda n, e, h: rows("{i}\t{j}\t{w}", e, 1),
    "savetxt": lambda n, e, h: rows("{i:.18e} {j:.18e} {w:.18e}", e),
    "gset": lambda n, e, h: f"{n} {len(e)}\n" + rows(ROW, e, 1),
    "counted": lambda n, e, h: f"{len(e)}\n" + rows(ROW, e),
    "csv": lambda n, e, h: "i,j,J\n" + rows("{i},{j},{w}", e),
    "coupling first": lambda n, e, h: "weight,node1,node2\n" + rows("{w},{i},{j}", e),
    "coupling between": lambda n, e, h: "u coupling v\n" + rows("{i} {w} {j}", e),
    "european": lambda n, e, h: "from;to;value\n" + rows("{i};{j};{w}", e).replace(".", ","),
    "gephi": lambda n, e, h: "Source,Target,Type,Id,Weight\n" + rows("{i},{j},Mixed,{k},{w}", e),
    "pandas index": lambda n, e, h: ",source,target,weight\n" + rows("{k},{i},{j},{w}", e),
    "pandas numbers": lambda n, e, h: ",0,1,2\n" + rows("{k},{i},{j},{w}", e),
    "pandas print": lambda n, e, h: "   source  target  weight\n" + rows("{k}  {i}  {j}  {w}", e),
    "markdown": lambda n, e, h: "| u | v | w |\n|--|--|--|\n" + rows("| {i} | {j} | {w} |", e),
    "networkx": lambda n, e, h: rows("{i} {j} {{'weight': {w}}}", e),
    "dimacs": lambda n, e, h: f"c\np edge {n} {len(e)}\n" + rows("e " + ROW, e, 1),
    "market general": lambda n, e, h: market("real general", n, both_ways(e)),
    "json rows": lambda n, e, h: json.dumps({"edges": [*e, (0, 0, 0)], "n": n}),
    "node-link": lambda n, e, h: json.dumps(
        {
            "nodes": [{"id": i} for i in range(n)],
            "links": [{"weight": w, "source": i, "target": j} for i, j, w in e],
        }
    ),
}
UNWEIGHTED = {
    "pairs": lambda n, e, h: "source,target\n" + rows("{i},{j}", e),
    "networkx pairs": lambda n, e, h: rows("{i} {j} {{}}", e),
    "dimacs pairs": lambda n, e, h: (
        f"p col {n} {2 * len(e)}\n" + rows("e {i} {j}", both_ways(e), 1)
    ),
    "market pattern": lambda n, e, h: market("pattern symmetric", n, lower(e), "{i} {j}"),
}
WITH_FIELDS = {
    "fields": lambda n, e, h: rows(ROW, diagonal(h) + e, 1),
    "coo": lambda n, e, h: "# vartype=SPIN\n" + rows(ROW, e + diagonal(h)),
    "market": lambda n, e, h: market("real symmetric", n, diagonal(h) + lower(e)),
    "h and J": lambda n, e, h: json.dumps(
        {"h": dict(enumerate(h)), "J": {str((i, j)): w for i, j, w in e}}
    ),
    "list of h": lambda n, e, h: json.dumps({"J": {f"{i},{j}": w for i, j, w in e}, "h": h}),
    "printed": lambda n, e, h: repr((dict(enumerate(h)), {(i, j): w for i, j, w in e}, 0.0)),
    "dimod": lambda n, e, h: dimod("SPIN", n, e, h),
}
BINARY = {
    "binary coo": lambda n, e, h: "# vartype=BINARY\n" + rows(ROW, diagonal(h) + e),
    "binary dimod": lambda n, e, h: dimod("BINARY", n, e, h),
    "qubo": lambda n, e, h: json.dumps({"Q": {str((i, j)): w for i, j, w in diagonal(h) + e}}),
    "printed qubo": lambda n, e, h: repr(({(i, j): w for i, j, w in diagonal(h) + e}, 0.0)),
    "qbsolv": lambda n, e, h: f"p qubo 0 {n} {n} {len(e)}\n" + rows(ROW, diagonal(h) + e),
}
FORMS = WEIGHTED | UNWEIGHTED | WITH_FIELDS | BINARY
COUNTED = ("gset", "counted", "dimacs", "dimacs pairs", "market", "market general", "qbsolv")


def list_energies(form, n, edges, fields):
    """Of every bit string, by the definition."""
    bits = np.arange(2**n) >> np.arange(n)[:, None] & 1
    s = bits if form in BINARY else 1 - 2 * bits
    energies = sum((1 if form in UNWEIGHTED else w) * s[i] * s[j] for i, j, w in edges)
    return energies + (np.dot(fields, s) if form in WITH_FIELDS | BINARY else 0)


def is_read_as(path, energies):
    model = qspec.models.ising(graph=qspec.read_edges(path), g=0)
    if 2**model.num_qubits != len(energies):
        return False
    return np.abs(model.to_matrix() - np.diag(energies)).max() < 1e-12 * np.abs(energies).max()


def graph_round_trip(seed, path):
    """What is written in any form, and saved in any way, is read back."""
    rng = np.random.default_rng(seed)
    graph, form, saving = random_graph(rng), pick(rng, FORMS), pick(rng, [*SAVINGS, "xlsx"])
    text = FORMS[form](*graph)
    if saving == "xlsx":
        form, content = "csv", workbook([("Source", "Target", "Weight"), *graph[1]])
    else:
        content = SAVINGS[saving](text)
    path.write_bytes(content)
    try:
        is_right = is_read_as(path, list_energies(form, *graph))
    except qspec.InputError as error:
        # A first row such as "4 4 7" above 7 more could be the counts of Matrix Market.
        assert "could count the sites" in str(error), (seed, form, saving, text, error)
        return True
    assert is_right, (seed, form, saving, text)
    return False


def damaged_graph(seed, path):
    """With one token damaged, or its counted rows cut short, a file is refused or read as written.

    Two changes are left out, because they make a sound file of another graph: "Q" as the key of
    the edges, and a count written twice, which gives the counts of Gset or one more edge.

    Returns whether it was refused.
    """
    rng = np.random.default_rng(seed)
    graph, form = random_graph(rng), pick(rng, FORMS)
    text = FORMS[form](*graph)
    number = r"-?\d+(?:,\d+)?(?:e[+-]\d+)?" if form == "european" else r"-?[\d.]+(?:e[+-]\d+)?"
    tokens = list(re.finditer(rf"[A-Za-z_]+\d?|{number}", text))
    token = pick(rng, tokens[:8] if rng.random() < 0.5 else tokens)
    junk = [word for word in JUNK if word != "Q" or token[0] not in ("edges", "links")]
    is_count = form in ("gset", "counted") and token.start() < text.index("\n")
    damage = pick(rng, [*junk, *[""] * 4, *[f"{token[0]} {token[0]}"] * 2 * (not is_count)])
    changed = text[: token.start()] + damage + text[token.end() :]
    if form in COUNTED and rng.random() < 0.2:
        changed = "".join(text.splitlines(True)[: -rng.integers(1, 3)])
    path.write_text(changed)
    try:
        is_right = is_read_as(path, list_energies(form, *graph))
    except qspec.InputError:
        return True
    # A first row that has lost a number may be left as the right counts of the others.
    counts = re.match(rf"\s*\d+\s+{len(graph[1]) - 1}\s*\n", changed)
    assert is_right or (counts and form in ("bare", "from 1")), (seed, form, changed)
    return False
