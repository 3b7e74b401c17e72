from concurrent.futures import ThreadPoolExecutor

import pytest

from torusweep.cluster.errors import ClusterError
from torusweep.cluster.runner import task_key
from torusweep.cluster.store import ResultStore, append

RECORDS = {task_key(data): data for data in (b"first", b"second" * 9, b"third")}


def fill(folder):
    return [append(folder, key, data) for key, data in RECORDS.items()]


def contents(folder):
    store = ResultStore(folder)
    return {key: store.read(key) for key in RECORDS if key in store}


def test_damage_to_any_byte_loses_only_its_own_record(tmp_path):
    receipts = fill(tmp_path)
    log = tmp_path / receipts[0].log
    sound = log.read_bytes()
    for position in range(receipts[1].offset, receipts[2].offset):
        damaged = bytearray(sound)
        damaged[position] ^= 0x40
        log.write_bytes(damaged)
        assert list(contents(tmp_path).values()) == [b"first", b"third"]


def test_a_write_cut_short_spoils_neither_earlier_nor_later_records(tmp_path):
    receipts = fill(tmp_path)
    log = tmp_path / receipts[0].log
    sound = log.read_bytes()
    for length in range(receipts[1].offset, receipts[2].offset):
        log.write_bytes(sound[:length])
        append(tmp_path, task_key(b"third"), b"third")
        assert list(contents(tmp_path).values()) == [b"first", b"third"]


def test_damage_during_a_run_is_an_error(tmp_path):
    receipts = fill(tmp_path)
    store = ResultStore(tmp_path)
    (tmp_path / receipts[0].log).write_bytes(b"")
    with pytest.raises(ClusterError, match="damaged"):
        store.read(task_key(b"first"))


def test_compacting_leaves_one_file_with_one_copy_of_each_record(tmp_path):
    size = (tmp_path / fill(tmp_path)[0].log).stat().st_size
    with ThreadPoolExecutor(1) as other_writer:
        other_writer.submit(fill, tmp_path).result()
    store = ResultStore(tmp_path)
    store.compact()
    assert [path.stat().st_size for path in tmp_path.iterdir()] == [size]
    assert {key: store.read(key) for key in RECORDS} == contents(tmp_path) == RECORDS
