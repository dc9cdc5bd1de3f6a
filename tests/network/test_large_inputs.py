"""Input past a limit is refused quickly, in little memory, and for its true cause."""

import gzip
import resource
from pathlib import Path

import pytest
from pasting import answer, save
from support import cli, outbreak, sample

import hpcepi
from hpcepi.runtime.job import Job

SCENARIOS = "outbreak", "paw", "--beta", 0.5, "--infectious-period", 1, "--scenarios", "file"
SETTINGS = "submit", "--print", "--", "mit", "paw", "-o", "run.zarr"
HOSTILE_TOML = {
    "brackets": ("[a]\nwithout = " + "[" * 5000 + "]" * 5000, "10 levels"),
    "braces": ("a = " + "{b = " * 5000 + "1" + "}" * 5000, "10 levels"),
    "a dotted key": ("a" + ".a" * 30_000 + " = 1", "10 levels"),
    "a quoted one": ("[" + '"a".' * 30_000 + "a]", "10 levels"),
    "digits": ("[a]\nscale = " + "9" * 400, "100 characters"),
    "open quotes": ("a = " + '"""x" , ' * 100_001, "not TOML"),
}


def capped(*arguments, **env):
    """Return the refusal that a command gives within 1 GiB and 20 seconds of CPU time."""

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
        resource.setrlimit(resource.RLIMIT_CPU, (20, 20))

    env |= {"OPENBLAS_NUM_THREADS": "1"}
    message = cli(*arguments, status=2, preexec_fn=cap, env=env).stderr
    assert not any(word in message for word in ("workers", "damaged", "quotation")), message
    return message


@pytest.mark.long(but_the_first=1)
@pytest.mark.slow
@pytest.mark.parametrize("kind", HOSTILE_TOML)
def test_toml_that_would_exhaust_its_parser(kind):
    text, limit = HOSTILE_TOML[kind]
    Path("file").write_text(text)
    assert limit in capped(*SCENARIOS) and limit in capped(*SETTINGS, HPCEPI_CONFIG="file")


def test_signs_in_texts_and_comments_count_for_nothing():
    name = "[" * 20 + "a." * 20 + "x" * 200
    save("file", f"""['{name}'] # {name} / scale = 0.5 / ["{name}\\""] / without = [1, 2]""")
    assert outbreak("paw", beta=1, until=9, scenarios="file").scenario.values.tolist() == ["baseline", name, f'{name}"']


@pytest.mark.long(but_the_first=1)
@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "limit"),
    [
        (SCENARIOS, "4 MiB"),
        (SETTINGS, "4 MiB"),
        (("mit", "paw", "--delay", "tabulated:file"), "4 MiB"),
        (("mit", "paw", "--people", "file"), "1 GiB"),
        (("mit", "file"), "8 GiB"),
    ],
)
def test_every_file_has_a_limit(arguments, limit):
    with open("file", "wb") as file:
        file.truncate(2**34)
    assert f"limit of {limit}" in capped(*arguments, **({"HPCEPI_CONFIG": "file"} if arguments is SETTINGS else {}))


def test_a_packed_or_endless_file_is_read_no_further_than_its_limit():
    Path("file").write_bytes(gzip.compress(b"#" * 2**23))
    for name in "file", "/dev/zero":
        with pytest.raises(hpcepi.InputError, match=r"Its content passes the limit of 4 MiB"):
            outbreak("paw", beta=1, until=9, scenarios=name)


@pytest.mark.long(but_the_first=1)
@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        ("a,b" + "," * 10**6 + "\nb,c" * 100, "", "Line 1 passes the limit of 50,000 columns"),
        ("a,b\n" * 600 + "a," * 10**5, "", "Line 601 passes the limit of 50,000 columns"),
        ("a,b" + ",c" * 40_000 + "\nb,c" * 5000, "--format edges", "A row has 40,002 columns"),
        ("i,j,start,end\na,b,2022-01-01,2025-01-01", "--record-length 1s", "94,694,400 records, which would take"),
        ("i,j,start,end\na,b,2000-01-01,2025-01-01", "--record-length 1s", "over the limit of 200,000,000. Lengthen"),
        ("person,place\n" + "".join(f"{i},hall\n" for i in range(9000)), "--two-mode", "The most are at 'hall'"),
    ],
    ids=lambda value: value[:20],
)
def test_a_small_file_that_would_fill_memory(text, flags, cause):
    Path("file").write_text(text)
    assert cause in capped("inspect", "file", *flags.split())


@pytest.mark.parametrize("workers", [1, 2])
def test_only_someone_with_several_workers_is_advised_fewer(workers, monkeypatch):
    monkeypatch.setattr(Job, "perform", lambda *_: bytearray(2**60))
    with pytest.raises(hpcepi.HpcepiError, match="Memory ran out") as error:
        sample("paw", workers=workers)
    assert ("fewer --workers" in str(error.value)) == (workers > 1)


@pytest.mark.slow
def test_a_list_may_have_one_person_a_line():
    assert answer("mit paw --infected '1\r\n2,3\n\n'")["parameters"]["infected"] == ["1", "2", "3"]
