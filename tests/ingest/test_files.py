import os

from mortalitylab.ingest.sources import files


def test_a_settled_file_is_hashed_again_only_if_it_has_changed(tmp_path, monkeypatch):
    path = tmp_path / "census.csv"
    path.write_text("id\n1\n")
    assert files.fingerprint(path, path.name).stamp is None  # it could change within this tick

    monkeypatch.setattr(files, "_COARSEST_TICK_NS", 0)
    first, before = files.fingerprint(path, path.name), path.stat()
    assert files.as_now(first) is first

    while path.stat().st_ctime_ns == before.st_ctime_ns:
        path.write_text("id\n2\n")
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))  # as `rsync --times` does
    assert files.as_now(first).sha256 != first.sha256
