"""BrainFlow's real driver and the real `painedge run`, on the emulated Cyton."""

import time

import numpy as np
import pytest
from brainflow.board_shim import BoardIds, BoardShim, BrainFlowInputParams

from hil_sim.cyton import Cyton
from tests.firmware_support import trained

FAULTS = """
duration = 45
pain = [[9, 45]]
faults = [{ kind = "unplugged", at = 20.3, length = 3.5 }]
[expect]
recovery = "1 window + 10 s"
safe_state = 2
"""


def test_brainflow_reads_what_was_sent_and_drops_a_damaged_frame(tmp_path):
    board, params = Cyton(tmp_path / "cyton"), BrainFlowInputParams()
    params.serial_port = str(board.port)
    BoardShim.disable_board_logger()
    shim, sent_uv = BoardShim(BoardIds.CYTON_BOARD.value, params), np.linspace(-187_000, 187_000, 800).reshape(8, -1)
    try:
        shim.prepare_session()
        shim.start_stream()
        assert board.streaming.wait(10)
        board.send(sent_uv[:, :50])
        board.send(sent_uv[:, 50:], corrupt=True)
        deadline = time.monotonic() + 10
        while shim.get_board_data_count() < 99 and time.monotonic() < deadline:
            time.sleep(0.02)
        received = shim.get_board_data()
    finally:
        shim.release_session()
        board.unplug()
    assert received[0].tolist() == [count for count in range(100) if count != 50]
    assert received[1:9] == pytest.approx(np.delete(sent_uv, 50, axis=1), abs=0.03)


def test_an_unplugged_board_gives_the_safe_state_no_spinning_core_and_recovery(cli, tmp_path):
    (tmp_path / "unplug.toml").write_text(FAULTS)
    found = cli("hil", trained().path, "--cyton", "--scenario", tmp_path / "unplug.toml", "--json")
    assert found.code == 0, found.out
    checks = {name: check["value"] for name, check in found.json["scenarios"][0]["checks"].items()}
    assert checks["unplugged_cpu"] < 0.2 and checks["safe_state"] <= 2 and checks["recovery"] > 1
    assert checks["stale_decisions"] == 0 and checks["detection_delay"] > 0
