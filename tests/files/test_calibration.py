import pytest

from wasn.errors import WasnError
from wasn.files.calibration import Calibration, NodeClock, read_calibration

VERSION_1 = """{
  "format": "wasn-calibration",
  "version": 1,
  "reference": "küche",
  "nodes": [
    {"name": "hall", "sro_ppm": 62.5, "sro_std_ppm": 0.01, "offset_s": 0.25, "offset_std_s": 0.01},
    {"name": "attic", "sro_ppm": null, "sro_std_ppm": null, "offset_s": null, "offset_std_s": null}
  ]
}"""
EXPECTED = Calibration("küche", (NodeClock("hall", 62.5, 0.01, 0.25, 0.01), NodeClock("attic")))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_version_1_is_read_however_an_editor_saved_it(tmp_path, encoding):
    (path := tmp_path / "c.json").write_text(VERSION_1, encoding, newline="\r\n")
    assert read_calibration(path) == EXPECTED


def test_a_name_from_a_macs_file_matches_the_nodes(tmp_path):
    Calibration("ku\u0308che", ()).save(tmp_path / "c.json")
    assert read_calibration(tmp_path / "c.json").reference == "küche"


def test_a_saved_calibration_gives_the_rates_that_were_measured(tmp_path):
    EXPECTED.save(tmp_path / "c.json")
    assert read_calibration(tmp_path / "c.json").rates_ppm() == {"küche": (0, 0), "hall": (62.5, 0.01)}


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version": 1', '"version": 2', "version 2.*Upgrade"),
        ("62.5", "62,5", "line 6"),
        ("62.5", '"62.5"', "must be a number"),
        ("62.5", "NaN", "must be a number"),
        ("62.5", "1e9", "from -2500 to 2500"),
        ('"sro_ppm": 62.5', '"ppm": 62.5', "needs"),
        ("attic", "hall", "twice"),
        ("wasn-calibration", "other", "lacks"),
        ("{", "[" * 100_000, "nested too deeply"),
        ("{", " " * 2**20, "larger than"),
    ],
    ids=range(10),
)
def test_a_bad_calibration_is_refused_with_the_cause(tmp_path, old, new, cause):
    (path := tmp_path / "c.json").write_text(VERSION_1.replace(old, new, 1), "utf-8")
    with pytest.raises(WasnError, match=rf"c\.json: .*{cause}"):
        read_calibration(path)
