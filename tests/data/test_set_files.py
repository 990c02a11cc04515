"""Sets from GMT files and long frames, as people save them."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest

import statsmodels_hd as smhd
from tests.tools import fit

SETS = {"Wnt é": ["TP53", "MYC"], "second, long": ["MYC", "EGFR", "NA"]}
GMT = "Wnt é\tabout it\tTP53\tMYC\nsecond, long\thttp://x\tMYC\tEGFR\tNA\n"
LONG = "set\tmember\n" + "".join(f"{name}\t{member}\n" for name, members in SETS.items() for member in members)
SAVED = {
    "plain": lambda text: text.encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "trailing tabs": lambda text: text.replace("\n", "\t\t\n").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\t\n\n")).encode(),
    "padded": lambda text: text.replace("MYC", " MYC ").encode(),
    "quoted": lambda text: text.replace("second, long", '"second, long"').encode(),
    "no description": lambda text: text.replace("about it", "").encode(),
    "repeated members": lambda text: text.replace("MYC\n", "MYC\tTP53\n").encode(),
    "no last newline": lambda text: text.strip().encode(),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "comment": lambda text: f"# From a colleague\n{text}".encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.fixture
def scan(rng):
    null, x = fit(rng.normal(size=30)), rng.normal(size=(30, 4))

    def run(sets, names=("TP53", "MYC", "EGFR", "NA"), **options):
        return null.hd_set_test(sets, add=pd.DataFrame(x, columns=list(names)), calibration="exact", **options)

    return run


@pytest.mark.parametrize("saved", SAVED)
def test_a_gmt_file_gives_the_clean_result(scan, tmp_path, saved):
    (path := tmp_path / "sets.gmt").write_bytes(SAVED[saved](GMT))
    pd.testing.assert_frame_equal(scan(path), scan(SETS))
    pd.testing.assert_frame_equal(scan(str(path)), scan(SETS))


@pytest.mark.parametrize("saved", ["plain", "CRLF", "trailing tabs", "blank lines", "padded"])
def test_a_long_frame_gives_the_clean_result(scan, saved):
    frame = pd.read_csv(io.BytesIO(SAVED[saved](LONG)), sep="\t", keep_default_na=False)
    renamed = frame.rename(columns={"set": "\ufeffpathway", "member": "gene"})
    for table in (frame, renamed, pd.concat([frame, frame]), frame.assign(source="x").iloc[:, ::-1]):
        pd.testing.assert_frame_equal(scan(table), scan(SETS))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GMT + "Wnt é\t\tEGFR\n", "'Wnt é' twice, on lines 1 and 3"),
        (GMT.replace("\t", ","), "with tabs between them"),
        ("", "no set with members"),
        (GMT + "\tx\tMYC\n", "Line 3 .* no name"),
    ],
)
def test_bad_files(scan, tmp_path, text, message):
    (tmp_path / "sets.gmt").write_text(text, "utf-8")
    with pytest.raises(ValueError, match=message):
        scan(tmp_path / "sets.gmt")


def test_a_guessed_encoding_warns(scan, tmp_path):
    (tmp_path / "sets.gmt").write_text(GMT, "cp1252")
    with pytest.warns(smhd.HDWarning, match="cp1252"):
        pd.testing.assert_frame_equal(scan(tmp_path / "sets.gmt"), scan(SETS))


def test_bad_frames_and_paths(scan):
    for sets, message in [
        ("absent.gmt", "does not exist"),
        (pd.DataFrame({"a": ["s"], "b": ["MYC"], "c": [1]}), "3 columns with values"),
        (pd.DataFrame({"set": ["s", None], "member": ["MYC", "TP53"]}), "Row 1 .* no set"),
        (pd.DataFrame({"set": ["s"], "member": [["MYC"]]}), "explode"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            scan(sets)


def test_members_that_nearly_match(scan, tmp_path):
    with pytest.warns(smhd.HDWarning, match="'Tp53' differs from the column 'TP53' only by case"):
        assert "only by case" in scan({"a": ["Tp53", "MYC"], "b": ["MYC"]}).loc["a", "note"]
    (tmp_path / "sets.gmt").write_text("a\t\t3\t2\n")
    numbers = pd.DataFrame({"set": ["a", "a", None], "member": [3, 2, np.nan]})
    for sets, names in ((tmp_path / "sets.gmt", [1, 2, 3, 4]), (numbers, "1234")):
        with pytest.warns(smhd.HDWarning, match="only by type"):
            assert scan(sets, names)["pvalue"].isna().all()
    pd.testing.assert_frame_equal(scan(numbers, [1, 2, 3, 4]), scan(tmp_path / "sets.gmt", "1234"))
    with pytest.warns(smhd.HDWarning, match="taken as positions"):
        scan({"a": [3, 2]}, "1234")


def test_max_size(scan):
    table = scan(SETS, max_size=2)
    assert table["pvalue_adjusted"].tolist() == pytest.approx([scan(SETS)["pvalue"].iloc[0], np.nan], nan_ok=True)
    assert "too many members" in table["note"].iloc[1]
    with pytest.raises(ValueError, match="max_size must be at least 3"):
        scan(SETS, min_size=3, max_size=2)
