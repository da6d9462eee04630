"""Results of different cubes or code never mix, and damaged files are found and repaired."""

import errno
import random
import shutil
from pathlib import Path

import numpy as np
import pytest

import vaxcube
from tests.pipeline.stores import (
    CUBE,
    StopsAfter,
    assert_holds,
    contents,
    store,
    tiny,
    two_runs,
    unpack_format_1,
)
from tests.support import cli, files_of, own_module
from vaxcube import CubeError
from vaxcube.cube.metadata import arrays_of, metadata_is_whole, read_documents
from vaxcube.pipeline.store.blocks import BlockFiles
from vaxcube.pipeline.store.inspection import inspect
from vaxcube.pipeline.store.snapshot import Snapshot


@pytest.fixture(autouse=True)
def two_blocks(monkeypatch):
    monkeypatch.setattr("vaxcube.pipeline.schema.choose_layout", two_runs)


def assert_noticed_and_recomputed(typed, fault, trials=4):
    status = cli("status", CUBE, "--check")
    assert status.exit_code == 1 and fault in status.stdout
    with pytest.raises(CubeError, match=fault):
        vaxcube.summarize(vaxcube.open_cube(CUBE))
    assert store(typed) == trials
    store(typed, "clean")
    assert_holds(CUBE, contents("clean"))
    assert inspect(Snapshot(CUBE)).complete


def test_a_half_done_cube_copied_over_a_complete_one():
    other = tiny(grid={"efficacy": [0.1, 0.2]})
    store(tiny())
    with pytest.raises(KeyboardInterrupt):
        store(other, "other", StopsAfter(1))
    shutil.copytree("other", CUBE, dirs_exist_ok=True)
    assert_noticed_and_recomputed(other, "belongs to another cube or place")


@pytest.mark.parametrize("source", ["se/0.0.1", "estimate/0.0.0"])
def test_a_chunk_copied_from_another_variable_or_block(source):
    store(tiny())
    shutil.copy(CUBE / source, CUBE / "estimate/0.0.1")
    assert_noticed_and_recomputed(tiny(), "estimate/0.0.1 belongs to another cube or place")


@pytest.mark.slow
def test_a_chunk_without_a_trailer_as_the_first_release_writes_it():
    store(tiny())
    cube, key = Snapshot(CUBE), "estimate/0.0.1"
    array, format_1 = cube.arrays["estimate"], type(cube.files)(CUBE, None)
    (CUBE / key).write_bytes(format_1.encode(key, array, np.zeros(array.chunks)))
    assert_noticed_and_recomputed(tiny(), "belongs to another cube or place")


def test_a_chunk_that_was_backed_up_before_its_block_was_finished(monkeypatch):
    copies, save = [], BlockFiles.save

    def save_and_copy(self, chunks):
        save(self, chunks)
        if self.block == (0, 0):
            copies.append((CUBE / "estimate/0.0.0").read_bytes())

    with monkeypatch.context() as patch:
        patch.setattr("vaxcube.pipeline.store.writable.WritableStore.seconds_between_saves", -1)
        patch.setattr(BlockFiles, "save", save_and_copy)
        store(tiny())
    (CUBE / "estimate/0.0.0").write_bytes(copies[-2])
    assert_noticed_and_recomputed(tiny(), "older than its entry in the ledger")


def test_a_cube_of_format_1_with_another_cubes_chunk_is_not_migrated():
    typed = unpack_format_1("monitored")
    shutil.copy(CUBE / "se/0.0.0", CUBE / "estimate/0.0.0")
    with pytest.raises(CubeError, match="the estimate of cox was"):
        store(typed | {"replicates": 6})


@pytest.mark.slow
def test_a_folder_in_place_of_a_chunk():
    store(tiny())
    (chunk := CUBE / "estimate/0.0.1").unlink()
    chunk.mkdir()
    (chunk / "notes.txt").write_text("mine")
    assert_noticed_and_recomputed(tiny(), "estimate/0.0.1 cannot be read")
    assert list(CUBE.rglob("notes.txt"))


@pytest.fixture
def fail_to_read(monkeypatch):
    """Make reading a file fail, until the file is replaced."""

    def fail(path, number):
        content, read = path.read_bytes(), Path.read_bytes
        original = path.with_name("link")
        original.hardlink_to(path)

        def reading(self):
            if (found := read(self)) == content and self.samefile(original):
                raise OSError(number, errno.errorcode[number])
            return found

        monkeypatch.setattr(Path, "read_bytes", reading)

    return fail


@pytest.mark.slow
@pytest.mark.parametrize(("array", "number"), [("se", errno.EIO), ("ledger/stored", errno.EACCES)])
def test_an_unreadable_chunk(array, number, fail_to_read):
    store(tiny())
    fail_to_read(CUBE / array / "0.0.1", number)
    assert_noticed_and_recomputed(tiny(), f"{array}/0.0.1 cannot be read")


def test_a_passing_failure_to_read_discards_nothing(fail_to_read, monkeypatch):
    store(tiny())
    fail_to_read(CUBE / "se/0.0.1", errno.ETIMEDOUT)
    with pytest.raises(CubeError, match="Try again"):
        store(tiny())
    assert len(Snapshot(CUBE).ledger) == 2


def flipped(content, bit):
    return content[: bit // 8] + bytes([content[bit // 8] ^ 1 << bit % 8]) + content[bit // 8 + 1 :]


def meaning(documents):
    arrays = {name: array[:5] for name, array in arrays_of(documents).items()}
    return arrays, documents[".zattrs"]["study"], documents[".zattrs"]["revisions"]


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("flips", [15, pytest.param(600, marks=pytest.mark.exhaustive)])
def test_a_flipped_bit_in_the_metadata_changes_nothing(version, flips):
    store(tiny()) if version == 2 else unpack_format_1("monitored")
    intact, rng = read_documents(CUBE), random.Random(1)
    for key in (".zmetadata", ".zattrs", "ledger/.zattrs", "ledger/stored/.zarray", "se/.zattrs"):
        content = (CUBE / key).read_bytes()
        places = [place for place, byte in enumerate(content) if chr(byte) not in " \n"]
        for _ in range(flips):
            (CUBE / key).write_bytes(flipped(content, 8 * rng.choice(places) + rng.randrange(8)))
            try:
                found = read_documents(CUBE)
            except CubeError as error:
                assert version == 1 and "no checksum to tell which is right" in str(error)
            else:
                assert found == intact if version == 2 else meaning(found) == meaning(intact)
                assert version == 1 or not metadata_is_whole(CUBE, found)
        (CUBE / key).write_bytes(content)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("version", "key", "right", "wrong"),
    [
        (2, ".zmetadata", r"\"seed\": 1", r"\"seed\": 3"),
        (2, ".zmetadata", '"format_version": 2', '"format_version": 3'),
        (2, "estimate/.zarray", "<f8", ">f8"),
        (1, ".zmetadata", "<f8", ">f8"),
        (1, ".zmetadata", "participants", "pasticipants"),
    ],
)
def test_metadata_with_another_value_is_restored(version, key, right, wrong):
    typed = tiny() if version == 2 else unpack_format_1("monitored")
    store(typed)
    whole, text = contents(), (CUBE / key).read_text()
    (CUBE / key).write_text(text.replace(right, wrong, 1))
    assert_holds(CUBE, whole)
    assert inspect(Snapshot(CUBE)).damage
    assert store(typed) == 0
    assert inspect(Snapshot(CUBE)).complete
    np.testing.assert_allclose(contents()["estimate"], whole["estimate"], rtol=0)


def test_metadata_that_is_lost_twice_is_named_and_can_be_overwritten():
    store(tiny())
    for key in (".zmetadata", "se/.zarray"):
        (CUBE / key).write_text("{")
    with pytest.raises(CubeError, match=r"neither se/\.zarray nor its copy"):
        store(tiny())
    assert store(tiny(), overwrite=True) == 8
    assert not list(CUBE.glob("displaced*"))


@pytest.mark.parametrize("hand_over", [False, True])
def test_an_estimator_whose_constant_in_a_file_has_changed_is_refused(hand_over):
    name = own_module("def f(trial): return float(open('constant').read())")
    typed = tiny(estimators=["cox", f"{name}:f"])
    Path("constant").write_text("0.25")
    with pytest.raises(KeyboardInterrupt):
        store(typed, executor=StopsAfter(1))
    Path("constant").write_text("0.5")
    before = files_of(CUBE)
    with pytest.raises(CubeError, match=r"estimate of .*:f was 0.25 and is now 0.5"):
        store(typed if hand_over else typed | {"replicates": 6}, hand_over=hand_over)
    assert files_of(CUBE) == before


def test_an_estimator_with_its_own_random_numbers_goes_on_with_a_warning(caplog):
    name = own_module("import random\ndef f(trial): return random.random()")
    store(tiny(estimators=[f"{name}:f"]))
    assert store(tiny(estimators=[f"{name}:f"], replicates=6)) == 4
    assert caplog.text.count("Draw random numbers from trial.rng") == 1
