import hashlib
import json
import random

import onnx
import pytest

from controller.errors import InputError
from controller.policy_file import (
    BLANK_CHECKSUM,
    CHECKSUM_KEY,
    METADATA_KEY,
    SHIPPED_POLICY,
    PolicyFile,
)
from sim_plant.parameters import Parameters

CONTENT = SHIPPED_POLICY.read_bytes()


def redescribed(path, **changes):
    """The shipped network under another description, with a checksum to match."""
    model = onnx.load_from_string(CONTENT)
    info = PolicyFile(SHIPPED_POLICY).info.model_dump(mode="json") | changes
    onnx.helper.set_model_props(
        model, {METADATA_KEY: json.dumps(info), CHECKSUM_KEY: BLANK_CHECKSUM}
    )
    blank = model.SerializeToString()
    checksum = hashlib.sha256(blank).hexdigest()
    path.write_bytes(blank.replace(BLANK_CHECKSUM.encode(), checksum.encode()))
    return path


def test_the_shipped_policy_describes_itself():
    info = PolicyFile(SHIPPED_POLICY).info
    assert (info.kind, info.parameters, info.units.red) == ("bench", Parameters(), "uW/cm2")
    assert info.trained_range_g_l[0] < 0.05 < 8 < info.trained_range_g_l[1]
    assert {"method", "seed", "updates", "torch"} <= set(info.training)
    assert b".py" not in CONTENT


def test_any_flipped_bit_or_cut_is_refused(tmp_path):
    rng, path = random.Random(0), tmp_path / "policy.onnx"
    for _ in range(100):
        damaged, place = bytearray(CONTENT), rng.randrange(len(CONTENT))
        damaged[place] ^= 1 << rng.randrange(8)
        path.write_bytes(rng.choice([damaged, CONTENT[:place]]))
        with pytest.raises(InputError, match=r"policy\.onnx: .*(damaged|not a policy)"):
            PolicyFile(path)


def test_a_foreign_model_is_refused(tmp_path):
    model = onnx.load_from_string(CONTENT)
    del model.metadata_props[:]
    onnx.save(model, tmp_path / "other.onnx")
    with pytest.raises(InputError, match="an ONNX model, but not a policy"):
        PolicyFile(tmp_path / "other.onnx")


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"format_version": 2}, "needs a newer optoloop"), ({"units": {"red": "W/m2"}}, "units.red")],
)
def test_another_format_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        PolicyFile(redescribed(tmp_path / "policy.onnx", **changes))
