import pytest


@pytest.fixture
def plug_in(tmp_path, monkeypatch):
    """Installs a package whose entry point offers a backend."""

    def install(name, target):
        folder = tmp_path / "lab_driver-1.0.dist-info"
        folder.mkdir()
        (folder / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-driver\nVersion: 1.0\n")
        (folder / "entry_points.txt").write_text(f"[somchip.backends]\n{name} = {target}\n")
        monkeypatch.syspath_prepend(tmp_path)

    return install
