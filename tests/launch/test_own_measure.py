"""The manual's worked example, in a copy of the source."""

import json
import re
import shutil
from pathlib import Path

from thetamap.formats.xdf.session import open_session

from support.live import thetamap

CHECKOUT = Path(__file__).parents[2]


def test_a_measure_added_as_the_manual_says_runs_everywhere(lab, monkeypatch):
    page = (CHECKOUT / "docs/your-own-measure.md").read_text(encoding="utf-8")
    source, registration, settings = re.findall(r"```(?:python|ini)\n(.*?)```", page, re.DOTALL)
    copy, out = lab.folder / "copy/thetamap", lab.folder / "out"
    for folder in ("stream", "sim", "nodes", "study", "launch"):
        shutil.copytree(CHECKOUT / folder, copy / folder)
    (copy / "stream/alpha.py").write_text(source)
    pipeline = (copy / "stream/pipeline.py").read_text().replace("    Waves,\n", "    Waves,\n    Alpha,\n")
    (copy / "stream/pipeline.py").write_text(pipeline.replace("from .band", registration + "from .band"))
    monkeypatch.setenv("PYTHONPATH", str(copy.parent))

    small = "--duration", 30, "--speed", 10, "--channels", 4, "--rate", 128, "--no-browser"
    thetamap("demo", "--config", lab.launch_file(extra=settings), *small, "--out", out)
    summary, outputs = (
        json.loads((out / "summary.json").read_text()),
        open_session(out / "session.xdf").outputs(),
    )
    assert summary["alpha"]["frames"] > 1000 and summary == lab.analyze(out)
    assert abs(outputs["alpha"][1]["alpha_db"][-1] - summary["alpha"]["db"]) < 2
    assert abs(outputs["feedback"][1]["level"][-1] - summary["alpha"]["db"] / 30) < 0.1
    assert "alpha db" in (out / "report.html").read_text(encoding="utf-8")
