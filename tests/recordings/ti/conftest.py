import pytest

from anmf.recordings.ti.capture import TiOptions


@pytest.fixture
def capture(tmp_path):
    def save(words, config, **options):
        (tmp_path / "radar.cfg").write_text(config)
        (tmp_path / "adc.bin").write_bytes(words.tobytes())
        return {"path": tmp_path / "adc.bin", "ti": TiOptions(tmp_path / "radar.cfg", **options)}

    return save
