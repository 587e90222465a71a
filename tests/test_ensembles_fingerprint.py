"""What changes the fingerprint of a job, and what does not."""

import os
import subprocess
import sys
import types

import numpy as np
import pytest

from kwant_floquet._ensembles.fingerprint import FingerprintError, fingerprint

PRELUDE = """
import abc, collections, dataclasses, enum, functools, kwant, numpy as np
import kwant_floquet as kf
from scipy import sparse, stats
lat = kwant.lattice.square(norbs=1)
def wire(onsite=4, hopping=-1, lead_onsite=4, lat=lat):
    syst = kwant.Builder()
    syst[(lat(x, y) for x in range(2) for y in range(2))] = onsite
    syst[lat.neighbors()] = hopping
    lead = kwant.Builder(kwant.TranslationalSymmetry(lat.vec((-1, 0))))
    lead[(lat(0, y) for y in range(2))] = lead_onsite
    lead[lat.neighbors()] = -1
    syst.attach_lead(lead)
    syst.attach_lead(lead.reversed())
    return syst
"""


def digest(source, filename="job.py"):
    scope = {"__name__": "job"}
    ending = "\nf = lambda value: data"
    exec(compile(PRELUDE + source + ending, filename, "exec"), scope)
    return fingerprint(scope["f"])


@pytest.mark.parametrize(
    "source",
    [
        "data = lambda x: x + @@",
        "data = lambda x, y=@@: y",
        "data = lambda *, y=@@: y",
        "data = lambda x: x.method@@()",
        "data = lambda x: x(name@@=0)",
        "data = lambda x: [x(a=0, name@@=y) for y in x]",
        "data = stats.norm(0, @@)",
        "data = stats.norm(); data.random_state = @@",
        "data = kf.Square(@@, 0)",
        "data = kf.Square(0, 1, 0.@@)",
        "data = kf.Cosine(@@)",
        "data = kf.Cosine(1, offset=@@)",
        "data = kf.Cosine(1, phase=@@)",
        "data = kf.Cosine(1, harmonic=@@)",
        "data = kf.Cosine(1); data._note = @@",
        "data = kf.Periodic(lambda phase: @@)",
        "data = kf.models.wire(2, mu_offset=@@)",
        "data = kf.models.wire(2, coupling=@@)",
        "data = kf.illuminate(wire(hopping=@@), (1, 0))[0]",
        "data = kf.illuminate(wire(), (1, 0), envelope=lambda r: @@)[0]",
        "data = kf.illuminate(wire(), (1, 0), name='a@@')[0]",
        "data = kf.lift(wire(onsite=@@).finalized(), 1)",
        "data = kf.lift(wire().finalized(), @@)",
        "data = kf.lift(wire().finalized(), 1, charge=lambda site: @@)",
        "data = kf.lift(wire().finalized(), 1, lead_voltages={0: kf.Cosine(@@)})",
        "data = kf.lift(wire(lambda site, u: u).finalized(), 1, {'u': kf.Cosine(@@)})",
        "data = kf.lift(wire().finalized(), 1).sambe(@@)",
        "data = wire(); data.attach_lead(data.leads.pop().builder, add_cells=@@)\n"
        "data = kf.floquet_modes(kf.lift(data.finalized(), 1))",
        "data = kf.floquet_modes(kf.lift(wire(onsite=@@).finalized(), 1))",
        "data = lambda x: np.log@@0(x)",
        "data = (lambda y: lambda x: y)(@@)",
        "y = @@\ndata = lambda x: [y for _ in x]",
        "def g(n): return @@ if n else data(n)\ndef data(n): return g(n)",
        "def data():\n class A: y = @@\n return A",
        "def data(): pass\ndata.y = @@",
        "data = np.zeros(5000); data[2500] = @@",
        "data = np.zeros(4).reshape(@@, -1)",
        "data = np.array([{'a': @@}])",
        "data = np.ma.array([1, 2], mask=[@@ == 1, False])",
        "data = np.longdouble(@@)",
        "data = sparse.csr_array(np.eye(3, k=@@))",
        "data = {'a', 'b', @@}",
        "data = dict(sorted({1: 0, -1: 0}.items(), reverse=@@ == 1))",
        "data = collections.defaultdict(list, a=@@)",
        "data = collections.namedtuple('P', 'a')(@@)",
        "data = np.random.default_rng(@@)",
        "data = functools.partial(max, @@)",
        "data = functools.partial(max, key=lambda x: @@)",
        "data = functools.cache(lambda: @@)",
        "data = np.vectorize(lambda x: @@)",
        "data = np.errstate(all='ignore')(lambda: @@)",
        "data = [@@].count",
        "data = enum.Enum('E', {'a': @@}).a",
        "class A: pass\ndata = A(); data.me = data; data.y = @@",
        "class A: __slots__ = ('y',)\ndata = A(); data.y = @@",
        "class A(abc.ABC):\n def g(self): return @@\nclass B(A): pass\ndata = B().g",
        "class A:\n @property\n def y(self): return @@\ndata = A()",
        "@dataclasses.dataclass(frozen=True)\nclass A: y: int = 0\ndata = A(@@)",
        "data = wire(onsite=@@)",
        "data = wire(hopping=@@).finalized()",
        "data = wire(lead_onsite=@@).finalized()",
        "data = wire(lambda site, mu: mu + @@).finalized()",
        "data = kwant.Builder(); data[lat(0, 0)] = lambda site, mu: mu\n"
        "data = data.substituted(mu='mu@@')",
        "data = wire(lat=kwant.lattice.square(1 + @@e-12, norbs=1)).finalized()",
        "data = kwant.operator.Density(wire().finalized(), @@)",
        "data = kwant.TranslationalSymmetry((1, 0))\n"
        "data.add_site_family(lat, [(@@, 1)])",
    ],
)
def test_contents_count_and_location_does_not(source):
    one, two = source.replace("@@", "1"), source.replace("@@", "2")
    assert digest(one) == digest("\n\n# moved\n" + one, "elsewhere.py")
    assert digest(one) != digest(two)


@pytest.mark.parametrize(
    ("source", "use"),
    [
        ("data = wire().finalized()", "kwant.smatrix(data, 2.0)"),
        ("data = wire()", "data.finalized()"),
        ("data = kwant.TranslationalSymmetry((1, 0))", "data.which(lat(0, 0))"),
        ("data = sparse.csr_array(([1, 2], [1, 0], [0, 2]))", "data.sort_indices()"),
        ("data = functools.cache(lambda x: x)", "data(1)"),
        ("data = np.vectorize(lambda x: x, otypes='d')", "data(1)"),
        (
            "class A:\n @functools.cached_property\n def y(self): return 1\ndata = A()",
            "data.y",
        ),
        ("data = 1", "unrelated = 2"),
        ("data = stats.norm(0, 0.28)", "data.rvs(), data.mean(), data.ppf(0.3)"),
        ("data = stats.poisson(3)", "data.rvs(), data.mean()"),
        ("data = stats.multivariate_normal([0, 1])", "data.rvs()"),
        ("data = np.random.normal", "data()"),
        ("data = kf.lift(wire().finalized(), 1)", "kf.conductance(data, 2.0)"),
    ],
)
def test_caches_do_not_count(source, use):
    assert digest(source) == digest(f"{source}\n{use}")


def test_docstrings_do_not_count():
    assert digest("def data():\n return 1") == digest("def data():\n 'One.'\n return 1")


@pytest.mark.parametrize(
    "source",
    [
        "import sys\ndata = lambda: sys.argv[1]",
        "def data():\n from sys import argv",
        "import argparse\ndata = lambda: argparse.ArgumentParser().parse_args()",
        "import os\ndata = lambda: os.environ['STRENGTH']",
        "import os\ndata = lambda: os.getenv('STRENGTH', 1)",
    ],
)
def test_arguments_and_environment_count_for_a_job_that_reads_them(source, monkeypatch):
    def digests(script, strength):
        monkeypatch.setattr(sys, "argv", [script, strength])
        monkeypatch.setenv("STRENGTH", strength)
        monkeypatch.setenv("UNREAD", script)
        return digest(source), digest("data = 1")

    first, moved, other = (
        digests("a.py", "1"),
        digests("b.py", "1"),
        digests("a.py", "7"),
    )
    assert first == moved
    assert first[0] != other[0] and first[1] == other[1]


def test_the_users_modules_are_followed(monkeypatch):
    module = types.ModuleType("my_settings")
    monkeypatch.setitem(sys.modules, "my_settings", module)
    outside = "import my_settings\ndata = lambda: my_settings.width"
    inside = "def data():\n from my_settings import width"
    module.width = 1
    before = digest(outside), digest(inside)
    module.unrelated = 1
    assert digest(outside) == before[0]
    del module.unrelated
    module.width = 2
    assert digest(outside) != before[0]
    assert digest(inside) != before[1]


@pytest.mark.parametrize(
    ("obj", "name"),
    [((x for x in "a"), "generator"), (np.frompyfunc(lambda x: x, 1, 1), "lambda")],
)
def test_opaque_objects_are_not_guessed_at(obj, name):
    with pytest.raises(FingerprintError, match=name):
        fingerprint(obj)


GRAPHENE = """
from kwant_floquet._ensembles.fingerprint import fingerprint
honeycomb = kwant.lattice.honeycomb(norbs=1)
bulk = kwant.Builder(kwant.TranslationalSymmetry(*honeycomb.prim_vecs))
bulk[(sub(0, 0) for sub in honeycomb.sublattices)] = lambda site, mu, v: mu + v
bulk[honeycomb.neighbors()] = 1j
disk = kwant.Builder()
disk.fill(bulk, lambda site: np.linalg.norm(site.pos) < 4, (0, 0))
lead = kwant.Builder(kwant.TranslationalSymmetry((-1, 0)))
lead.fill(bulk, lambda site: abs(site.pos[1]) < 2, (0, 0))
disk.attach_lead(lead)
disk.attach_lead(lead.reversed())
for obj in disk, disk.finalized(), wire().finalized(), lambda x: x in {"a", "b", "c"}:
    print(fingerprint(obj))
"""


def test_hash_seeds_do_not_count():
    def output(seed):
        env = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
        return subprocess.check_output(
            [sys.executable, "-c", PRELUDE + GRAPHENE],
            env={**env, "PYTHONHASHSEED": seed},
        ).split()

    digests = output("1")
    assert digests == output("2") and len(set(digests)) == 4
