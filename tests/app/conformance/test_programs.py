"""Programs in other processes: files of R and Python, and any command."""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import estimata

MEAN = "textbook.srs.mean"
BODIES = {
    "right": (
        "list(estimate = mean(data$y), variance = (1 / nrow(data) - 1 / data$N[1]) * var(data$y))",
        'return {"estimate": data.y.mean(), '
        '"variance": (1 / len(data) - 1 / data.N[0]) * data.y.var()}',
    ),
    "wrong": ("c(se = sd(data$y) / sqrt(nrow(data)))", 'return {"se": data.y.sem()}'),
    "error": ('stop("no \\"weights\\"")', "raise ValueError('no \"weights\"')"),
    "prints": ("print(mean(data$y))", "print(data.y.mean())"),
    "quits": ("quit(status = 7)", "import os; os._exit(7)"),
    "hangs": (
        'system("sleep 600 & echo $! > pid"); repeat {}',
        'import os; os.system("sleep 600 & echo $! > pid"); any(iter(int, 1))',
    ),
}


@pytest.fixture(params=["R", "py"])
def program(request, tmp_path, monkeypatch):
    if request.param == "R":
        request.getfixturevalue("rscript")
    monkeypatch.chdir(tmp_path)

    def write(kind, name="estimate"):
        in_r, in_python = BODIES[kind]
        path = tmp_path / f"my program.{request.param}"
        loading = 'cat("loaded\\n")' if request.param == "R" else 'print("loaded")'
        text = f"{name} <- function(data, ...) {{ message('called'); {in_r} }}"
        text = text if request.param == "R" else f"def {name}(data):\n    {in_python}"
        path.write_text(f"{loading}\n{text}\n")
        return path

    return write


def is_running(pid):
    stat = subprocess.run(["ps", "-o", "stat=", "-p", pid], capture_output=True, text=True).stdout
    return bool(stat.strip()) and not stat.strip().startswith("Z")


def test_a_right_file_conforms(program, command):
    done = command("conform", program("right", "mine"), "--entry", MEAN, "--function", "mine")
    assert done.returncode == 0 and done.stdout.count("conforms:") == 2


def test_a_saved_script_shows_the_bug_until_it_is_fixed(program, command, tmp_path):
    path = program("wrong")
    done = command("conform", path, "--entry", MEAN, "--save", "bug", "--format", "json")
    (item,) = json.loads(done.stdout)
    assert (done.returncode, item["part"], item["answer"]) == (1, "variance", "differs")
    folder = tmp_path / "bug" / f"{MEAN}.variance"
    script = folder / f"reproduce{path.suffix}"
    assert len((folder / "data.csv").read_text().splitlines()) == 3
    assert "estimata" not in script.read_text()
    words = ["Rscript" if path.suffix == ".R" else sys.executable, script]
    shown = subprocess.run(words, cwd="/", capture_output=True, text=True)
    assert shown.returncode == 1 and f"{item['counterexample']['found']:.12g}" in shown.stdout
    factor = (
        " * sqrt(1 - nrow(data) / data$N[1]))"
        if path.suffix == ".R"
        else " * (1 - len(data) / data.N[0]) ** 0.5}"
    )
    path.write_text(
        path.read_text().replace("(data)))", "(data))" + factor).replace("sem()}", "sem()" + factor)
    )
    assert subprocess.run(words, capture_output=True).returncode == 0


@pytest.mark.parametrize(
    ("kind", "words"), [("error", 'no "weights"'), ("prints", "printed"), ("quits", "status 7")]
)
def test_a_file_that_gives_no_value_fails(program, kind, words):
    (item,) = estimata.conform(program(kind), MEAN)
    assert item.answer == "failed" and words in item.explanation
    assert len(item.counterexample.data)


def test_a_file_that_hangs_leaves_no_process(program):
    (item,) = estimata.conform(program("hangs"), MEAN, time_limit=6)
    assert item.answer == "failed" and "time limit" in item.explanation
    assert not is_running(Path("pid").read_text().strip())


def test_a_file_that_does_not_load_fails(program):
    path = program("right")
    path.write_text("estimate(((")
    assert "does not load" in estimata.conform(path, MEAN)[0].explanation


def test_a_missing_function_is_bad_input(program):
    with pytest.raises(estimata.EstimataError, match=r"--function\. Did you mean 'estimator'"):
        estimata.conform(program("right", "estimator"), MEAN)


def test_without_r_the_message_says_how_to_install_it(tmp_path, monkeypatch):
    (tmp_path / "f.R").write_text("estimate <- function(data) NULL")
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(estimata.EstimataError, match="apt install r-base-core"):
        estimata.conform(tmp_path / "f.R", MEAN)


def test_options_and_further_tables_reach_r(rscript, tmp_path):
    (tmp_path / "f.R").write_text("""
        estimate <- function(data, calibrate, totals, ...) {
          x <- model.matrix(reformulate(calibrate), data)
          g <- 1 + x %*% solve(crossprod(x * data$w, x), unlist(totals) - colSums(x * data$w))
          list(estimate = sum(g * data$w * data$y * (data$domain == "G")))
        }""")
    assert estimata.conform(tmp_path / "f.R", "survey.calibrated.total")[0].answer == "conforms"


AWK = """for d in "$1"/*/; do
  awk -F, 'NR == 1 {for (k = 1; k <= NF; k++) if ($k == "y") c = k; next} {s += $c}
    END {printf "estimate\\n%%.15g\\n", s / (NR - %s)}' "$d/data.csv" > "$d/result.csv"
done"""


@pytest.mark.parametrize(("less", "answer"), [(1, "conforms"), (0, "differs")])
def test_a_command_works_through_files(less, answer, tmp_path):
    (tmp_path / "mean.sh").write_text(AWK % less)
    words = shlex.join(["sh", str(tmp_path / "mean.sh")])
    (item,) = estimata.conform(command=words, entry=MEAN, **({} if less else {"save": tmp_path}))
    assert item.answer == answer
    if not less:
        wanted = f"{item.computes} == sum(y, s) / (n + 1)"
        assert not item.computes or estimata.check(wanted, family="textbook.srs").holds
        shown = subprocess.check_output(
            ["sh", tmp_path / f"{MEAN}.estimate/reproduce.sh"], text=True
        )
        assert f"{item.counterexample.found:.15g}" in shown


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("true", "no result.csv"),
        ("sh -c 'echo lost >&2; exit 3'", "status 3: lost"),
        ("""sh -c 'for d in $0/*; do echo a b > $d/result.csv; done'""", "a line of names"),
    ],
)
def test_a_command_without_a_result_fails(words, said):
    assert said in estimata.conform(command=words, entry=MEAN)[0].explanation


@pytest.mark.parametrize(("kind", "status"), [("right", 0), ("wrong", 1)])
def test_the_line_for_testthat_works(kind, status, root, rscript, tmp_path):
    if subprocess.run([rscript, "-e", "library(testthat)"], capture_output=True).returncode:
        pytest.skip("testthat is not installed")
    lines = (root / "docs" / "programs.md").read_text().splitlines()
    line = next(own for own in lines if own.startswith("expect_equal"))
    line = line.replace("textbook.stratified.total", MEAN)
    (tmp_path / "total.R").write_text(f"estimate <- function(data) {BODIES[kind][0]}")
    (tmp_path / "test-total.R").write_text(f'test_that("it conforms", {{ {line} }})')
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    words = [rscript, "-e", "testthat::test_dir('.')"]
    done = subprocess.run(words, cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True)
    assert done.returncode == status
