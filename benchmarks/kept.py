"""The signals that benchmarks have measured, with their exact answers.

They lie in benchmarks/kept, which git ignores. `benchmarks.refit` judges the fit on all of them.
"""

import hashlib
import pickle
from pathlib import Path

FOLDER = Path(__file__).with_name("kept")


def keep(group, name, signal, truth, **settings):
    """Keep a signal, its exact answer, and the settings that its fit needs."""
    (FOLDER / group).mkdir(parents=True, exist_ok=True)
    (FOLDER / group / f"{name}.pickle").write_bytes(pickle.dumps((signal, truth, settings)))


def load(path):
    """What `keep` was given."""
    return pickle.loads(path.read_bytes())


def remembered(compute, *operators):
    """An exact answer, which is computed only once for the same operators."""
    text = repr([compute.__name__, *(operator.to_list() for operator in operators)])
    path = FOLDER / f"{hashlib.sha256(text.encode()).hexdigest()[:16]}.answer"
    if not path.exists():
        FOLDER.mkdir(exist_ok=True)
        path.write_bytes(pickle.dumps(compute(*operators)))
    return pickle.loads(path.read_bytes())
