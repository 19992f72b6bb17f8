"""Bytes become the text that was saved, whatever holds them."""

import json
import warnings

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from trial_files import dataset_json

import pystanfht as fht
from pystanfht.data.reading import decoding
from pystanfht.data.reading.formats import text as text_files

WESTERN = ["Zürich", "µg", "é", "O\u2019Neil", "±", "°C", "½", "€", "ÅÄÖ", "m²", "®™", "Ã", "x"]
OTHERS = ["Łódź", "東京", "Москва", "≥65", "😀", "القاهرة", "서울"]
HOSPITAL = "St Mary\u2019s, Zürich"


def trial(*sites):
    return pd.DataFrame({"site": sites, "id": range(len(sites)), "time": 5, "event": 0})


def sites_in(source, **options):
    return fht.read_events(source, allow_no_events=True, **options).subjects["site"].tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_few_odd_words_are_never_taken_for_another_encoding(tmp_path, encoding):
    rng, path = np.random.default_rng(1), tmp_path / "events.csv"
    for _ in range(12):
        words = rng.choice(WESTERN + OTHERS * (encoding != "cp1252"), 2).tolist()
        sites = words * rng.choice([1, 100])
        trial(*sites).to_csv(path, index=False, encoding=encoding)
        with warnings.catch_warnings(record=True, action="always") as caught:
            assert sites_in(path) == sites
        assert len(caught) == (encoding == "cp1252" and words != ["x", "x"])


@pytest.mark.filterwarnings("ignore::pystanfht.DataWarning")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_letters_count_wherever_they_fall_in_a_large_file(tmp_path, encoding):
    sites = ["Oslo" * 200] * 400 + ["é€" * count for count in range(1, 20)]
    trial(*sites).to_csv(tmp_path / "events.csv", index=False, encoding=encoding)
    assert sites_in(tmp_path / "events.csv") == sites


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_unmarked_utf16_is_read_in_its_own_byte_order(tmp_path, encoding):
    trial(*"É" * 300).to_csv(tmp_path / "events.csv", index=False, encoding=encoding)
    assert sites_in(tmp_path / "events.csv") == ["É"] * 300


def test_a_byte_order_mark_outranks_the_option_and_a_wrong_option_is_named(tmp_path):
    trial("Łódź").to_csv(path := tmp_path / "events.csv", index=False, encoding="utf-8-sig")
    assert sites_in(path, encoding="cp1250") == ["Łódź"]
    trial("Łódź").to_csv(path, index=False, encoding="cp1250")
    with pytest.raises(fht.InputError, match=r"not utf-8 text.*--encoding"):
        sites_in(path, encoding="utf-8")


@pytest.mark.parametrize("zeros", [1, 2, 4096])
def test_zeros_in_a_text_file_are_damage(tmp_path, zeros):
    raw = trial(*["Oslo"] * 50).to_csv(index=False).encode()
    (tmp_path / "events.csv").write_bytes(raw[:200] + bytes(zeros) + raw[200:])
    with pytest.raises(fht.InputError, match="may be damaged"):
        sites_in(tmp_path / "events.csv")


def saved_in(ending, raw, folder):
    path, blank = folder / f"events.{ending}", "#" * len(raw)
    if ending == "frame":
        return trial(raw)
    if ending == "json":
        path.write_text(json.dumps(dataset_json(trial(blank))))
    else:
        {"xpt": pyreadstat.write_xport, "dta": pyreadstat.write_dta}[ending](
            trial(blank), str(path)
        )
    path.write_bytes(path.read_bytes().replace(blank.encode(), raw))
    return path


@pytest.mark.filterwarnings("error::pystanfht.DataWarning")
@pytest.mark.parametrize("ending", ["xpt", "dta", "json", "frame"])
def test_text_inside_other_formats(tmp_path, ending):
    assert sites_in(saved_in(ending, HOSPITAL.encode(), tmp_path)) == [HOSPITAL]
    with pytest.warns(fht.DataWarning, match="Windows-1252.*Mary\u2019s.*--encoding"):
        assert sites_in(saved_in(ending, HOSPITAL.encode("cp1252"), tmp_path)) == [HOSPITAL]
    polish = saved_in(ending, "Łódź".encode("cp1250"), tmp_path)
    assert sites_in(polish, encoding="cp1250") == ["Łódź"]


def test_a_column_of_bytes_that_are_no_text_stops_nothing():
    assert sites_in(trial("Oslo").assign(digest=[bytes(range(256))])) == ["Oslo"]


@pytest.mark.filterwarnings("error::pystanfht.DataWarning")
@pytest.mark.parametrize("examined", range(200, 204))
def test_a_file_too_long_to_examine_may_be_cut_within_a_letter(tmp_path, monkeypatch, examined):
    for module in (decoding, text_files):
        monkeypatch.setattr(module, "MOST_EXAMINED", examined)
    trial(*(sites := ["€" * 100] * 3)).to_csv(tmp_path / "events.csv", index=False)
    assert sites_in(tmp_path / "events.csv") == sites


@pytest.mark.parametrize(
    ("site", "encoding"), [("Łódź", "cp1250"), ("Москва", "cp1251"), ("東京", "shift_jis")]
)
def test_another_code_page_is_never_misspelt_in_silence(tmp_path, site, encoding):
    trial(site).to_csv(path := tmp_path / "events.csv", index=False, encoding=encoding)
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises((fht.DataWarning, fht.InputError), match="--encoding"),
    ):
        sites_in(path)
    assert sites_in(path, encoding=encoding) == [site]
