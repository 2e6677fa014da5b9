"""Small seeded runs of the studies, against published figures and against theorems."""

import threading
import time

import numpy as np
import pandas as pd
import pytest

import estimata
from estimata.numeric.simulation.tally import TERMS, Figure, Tally
from estimata.registry.loading.loader import load
from estimata.simulation.findings import stored_findings
from estimata.simulation.stored_studies import measure_findings
from estimata.simulation.study import agrees

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("study", "runs", "figures"), [("mandallaz", 1500, 183), ("twostage-coverage", 3000, 54)]
)
def test_published_figures_agree(study, runs, figures, tmp_path):
    table = estimata.simulate(study, runs=runs, jobs=1, plot=tmp_path / "study.png")
    published = table[table["published"].notna()]
    assert len(published) == figures
    assert published["agrees"].mean() >= 0.95
    assert (table["se"] > 0).all()
    assert (tmp_path / "study.png").read_bytes().startswith(b"\x89PNG")


def test_only_reading_b_gives_the_published_guarantee():
    table = estimata.simulate("twostage-conditional", runs=4000, jobs=1)
    rows = table.query(
        "measure == 'guarantee' and scenario == 'N 50, n0 40' and series.str.startswith('Table 6')"
    )
    by_reading = rows.groupby(rows["series"].str[-1])["reproduced"].mean()
    assert by_reading.tolist() == pytest.approx([0.580, 0.820], abs=0.06)


def test_the_domain_study_says_which_findings_reproduce(tmp_path):
    table = estimata.simulate("domain-ratio", runs=1500, jobs=1, plot=tmp_path / "study.pdf")
    findings = table.query("measure == 'finding'").set_index("figure")["agrees"]
    assert findings.filter(like="In the large domain").item() is True
    assert findings.filter(like="In the small domain").item() is False
    assert table["given"].str.startswith("size(s_d) = ").any()


def test_the_stored_findings_are_what_the_studies_give():
    fresh, stored = measure_findings(load(studies=True), runs=600), stored_findings()
    assert [found[:5] for found in fresh] == [found[:5] for found in stored]
    assert all(
        abs(a.ratio - b.ratio) < 4.5 * a.ratio_se for a, b in zip(fresh, stored, strict=True)
    )


def test_agreement_allows_three_combined_errors_and_the_rounding():
    assert agrees("1.0", Figure(1.05 + 0.42, 0.1), 1)
    assert not agrees("1.0", Figure(1.05 + 0.43, 0.1), 1)
    assert not agrees("1.00", Figure(1.05 + 0.42, 0.1), 1)


def test_tallies_merge_and_give_the_errors_of_normal_theory():
    errors = np.random.default_rng(0).normal(0, 2, 40_000)
    terms = np.zeros((len(TERMS), len(errors)))
    terms[:2] = errors, errors**2
    tally = Tally.of(terms[:, :999], 0, dependent=False)
    tally.add(Tally.of(terms[:, 999:], 0, dependent=False))
    assert tally.figure("bias") == pytest.approx((errors.mean(), errors.std(ddof=1) / 200))
    assert tally.figure("empirical_variance").value == pytest.approx(errors.var(ddof=1))
    assert tally.figure("empirical_variance").se == pytest.approx(4 * np.sqrt(2) / 200, rel=0.05)


@pytest.fixture
def population(tmp_path):
    random = np.random.default_rng(0)
    table = pd.DataFrame(
        {"cluster": np.arange(1200) // 30, "x": random.uniform(1, 9, 1200), "size": 30}
    )
    table["y"] = 2 * table["x"] + random.normal(0, 2, 1200)
    table["area"] = np.where(np.arange(1200) % 30 == 0, "rare", "usual")
    table.to_csv(tmp_path / "population.csv")


def study(entry, setup):
    head = f'[[study]]\nid = "own"\nentries = ["{entry}"]\n'
    return f'{head}[study.setup]\nfile = "population.csv"\n{setup}'


@pytest.mark.parametrize(
    ("entry", "setup"),
    [
        (
            "multiphase.one.simple.direct",
            'kind = "inventory"\nformula = "y ~ x"\narea = "area"\nsizes = [90, 30]',
        ),
        (
            "multiphase.one.cluster.direct",
            'kind = "inventory"\nformula = "y ~ x"\ncluster = "cluster"\nsizes = [12, 9]',
        ),
        (
            "domain.ht.direct",
            'kind = "units"\nformula = "y ~ x"\ndomain = "area"\n'
            'stratum = "area"\nsize = { rare = 9, usual = 30 }',
        ),
        (
            "twostage.ht",
            'kind = "clusters"\nresponse = "y"\ncluster = "cluster"\n'
            'measure = "size"\nclusters = 8\nunits = 4',
        ),
    ],
)
def test_unbiased_estimators_of_a_users_population_are_found_so(
    entry, setup, population, spec_file
):
    path = spec_file(study(entry, setup), entry.split(".")[0])
    table = estimata.simulate(path, runs=3000).query("area != 'rare'").set_index("measure")
    assert abs(table["reproduced"]["bias"]) < 3.5 * table["se"]["bias"]
    if "twostage" not in entry:
        assert abs(table["reproduced"]["variance_ratio"] - 1) < 3.5 * table["se"]["variance_ratio"]


def test_undefined_replicates_are_counted(population, spec_file):
    setup = 'kind = "inventory"\nformula = "y ~ x"\narea = "area"\nsizes = [90, 30]'
    rare = estimata.simulate(
        spec_file(study("multiphase.one.simple.direct", setup)), runs=3000
    ).query("area == 'rare'")
    fewer_than_two = (29 / 30) ** 30 + (29 / 30) ** 29
    assert set(rare["runs"] + rare["undefined"]) == {3000}
    shares = rare.set_index("measure")["undefined"] / 3000
    assert shares["bias"] == pytest.approx((29 / 30) ** 30, abs=0.03)
    assert shares["coverage"] == pytest.approx(fewer_than_two, abs=0.03)


SURFACE = """
[[study]]
id = "own"
entries = ["multiphase.two.partial.simple.extended"]
[study.setup]
kind = "surface"
forest = [[0, 1], [0, 1]]
areas = { left = [[0, 0.5], [0, 1]] }
response = "x1 + sin(9 * x2)"
reduced = ["x1"]
further = ["x2"]
sizes = [8000, 50]
"""


def test_results_depend_on_the_seed_and_not_on_the_jobs(spec_file):
    path = spec_file(SURFACE)
    one, two, other = (
        estimata.simulate(path, runs=300, seed=seed, jobs=jobs)
        for seed, jobs in ((1, 1), (1, 2), (2, 1))
    )
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert not one["reproduced"].equals(other["reproduced"])


def studies_of_other_constructs(folder):
    """An equation, sums over pairs, a quantile, two frames, and drawn units alone."""
    random = np.random.default_rng(5)
    table = {"x": random.uniform(1, 9, 300), "y": random.gamma(2, 5, 300)}
    table |= {"a": (np.arange(300) < 200) * 1, "b": (np.arange(300) >= 120) * 1}
    pd.DataFrame(table).to_csv(folder / "all.csv", index=False)
    pd.concat([pd.DataFrame(table)] * 8).to_csv(folder / "large.csv", index=False)
    for family, entries, sizes, file in (
        ("calibration", ["raking"], "n = 30", "all"),
        ("income", ["gini", "median"], "n = 30", "all"),
        ("dual_frame", ["multiplicity"], "nA = 20, nB = 15", "all"),
        ("poisson", ["hajek"], "p = 0.02", "large"),
    ):
        (path := folder / f"{family}.toml").write_text(
            f'format = 2\nfamily = "textbook.{family}"\n[[study]]\nid = "own"\n'
            f"entries = {[f'textbook.{family}.{name}' for name in entries]}\n"
            f'setup = {{ kind = "population", file = "{file}.csv", set = {{ {sizes} }} }}\n'
        )
        yield path


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_results(spec_file, tmp_path):
    distributed = pytest.importorskip("distributed", reason="needs the extra [dask]")
    import psutil

    paths, lost = [*studies_of_other_constructs(tmp_path), spec_file(SURFACE)], []
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:

        def kill_a_busy_worker():
            deadline = time.monotonic() + 60
            while not lost and time.monotonic() < deadline:
                for nanny in cluster.workers.values():
                    state = cluster.scheduler.workers.get(nanny.worker_address)
                    if not lost and state and state.processing:
                        lost.append(psutil.Process(nanny.pid).kill())
                time.sleep(0.05)

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        address = cluster.scheduler_address
        found = [estimata.simulate(path, runs=1000, scheduler=address) for path in paths]
        killer.join()
    assert lost
    for path, table in zip(paths, found, strict=True):
        alone = estimata.simulate(path, runs=1000, jobs=1)
        assert alone["reproduced"].notna().any()
        pd.testing.assert_frame_equal(table, alone, check_exact=True)


@pytest.mark.parametrize(
    ("records", "options", "message"),
    [
        (SURFACE, {"runs": 1}, "--runs"),
        (SURFACE.replace("sin(", "eval("), {}, r"own\.toml:6: cannot compute eval"),
        (SURFACE.replace("8000, 50", "50, 8000"), {}, "must fall"),
        (SURFACE.replace("0, 0.5", "0, 5"), {}, "within the forest"),
        (SURFACE.replace("two.partial", "three.nonexhaustive"), {"runs": 9}, "needs s0_c"),
        (SURFACE.replace('"surface"', '"gamma"'), {}, "surface or inventory"),
    ],
    ids=lambda value: value if len(str(value)) < 40 else "",
)
def test_a_bad_study_is_named(records, options, message, spec_file):
    with pytest.raises(estimata.EstimataError, match=message):
        estimata.simulate(spec_file(records), **options)


def test_the_corrected_variance_is_near_the_truth():
    table = estimata.simulate("derived-variances", runs=1500, variance="corrected", jobs=1)
    ratios = table.query("measure == 'variance_ratio' and scenario == '25 plots'")
    assert len(ratios) == 4 and (abs(ratios["reproduced"] - 1) < 0.05 + 3 * ratios["se"]).all()
