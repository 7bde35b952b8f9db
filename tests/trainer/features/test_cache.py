import numpy as np

from trainer.features.cache import FeatureCache, Measured


def test_no_flipped_bit_gives_a_wrong_value(tmp_path):
    cache = FeatureCache("definition", tmp_path)
    cache.put("clip", Measured(np.arange(3.0), flags=("short",)))
    [path] = tmp_path.rglob("*.npz")
    assert (cache.get("clip").values.tolist(), cache.get("clip").flags) == ([0, 1, 2], ("short",))
    content = path.read_bytes()
    for at in range(len(content)):
        path.write_bytes(content[:at] + bytes([content[at] ^ 1 << at % 8]) + content[at + 1 :])
        assert cache.get("clip") is None
