"""No login, query or local folder reaches a message or a store."""

from pathlib import Path

import pytest
from helpers import waves

from xr_velinv import VelinvError, open_maps
from xr_velinv._privacy import key_of, public
from xr_velinv.cli import main


@pytest.mark.parametrize(
    "said, shown",
    [
        ("https://ann:p/w@host/a/sst.nc?token=1&to=a@b, then", "https://host/a/sst.nc, then"),
        ("(404 for url: http://ann:pw@host/x.nc?t=1)", "(404 for url: http://host/x.nc)"),
        ("exceeded with url: /x.nc?t=1 (refused)", "exceeded with url: /x.nc (refused)"),
        ("s3://key:secret@bucket/v.zarr exists", "s3://bucket/v.zarr exists"),
        ("/no/such/folder/sst.nc and '/no/b.nc'", "sst.nc and 'b.nc'"),
        ("C:\\Users\\ann\\sst.nc is empty", "sst.nc is empty"),
        ("5 m/s / 2, ~/.netrc, data/sst_?.nc", "5 m/s / 2, ~/.netrc, data/sst_?.nc"),
    ],
)
def test_a_text_loses_its_secrets_and_nothing_else(said, shown):
    assert public(said) == shown


def test_a_files_key_does_not_depend_on_its_secrets():
    assert key_of("https://a:b@host/x.nc?t=1") == key_of("https://host/x.nc") != key_of("/x.nc")


def test_a_folder_with_a_space_reaches_neither_a_message_nor_a_store(tmp_path, capsys):
    folder = tmp_path / "cruise of ann"
    folder.mkdir()
    (folder / "empty.nc").touch()
    with pytest.raises(VelinvError, match="^empty.nc is empty"):
        open_maps(folder / "empty.nc")
    waves([0, 1, 2], size=10).to_netcdf(folder / "sst.nc")
    assert main(["invert", f"{folder}/sst.nc", "-o", f"{folder}/v.zarr", "--quiet"]) == 0
    stored = b"".join(k.read_bytes() for k in Path(folder / "v.zarr").rglob("*") if k.is_file())
    assert b"of ann" not in stored and "of ann" not in "".join(capsys.readouterr())
