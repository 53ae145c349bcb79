"""The fork server imports this, so that each daemon of a test starts with its kernels loaded."""

import tempfile
from pathlib import Path

import arrayd
import arrayd.cli.app
import arrayd.service.live.daemon
import arrayd.web.server
from arrayd.config.shipped import shipped
from arrayd.core.time import NS
from arrayd.simulate.demo import demo_scene

with tempfile.TemporaryDirectory() as folder:
    scene = demo_scene()
    waveforms = scene.write(Path(folder), scene.start, scene.start + 240 * NS)
    list(arrayd.replay(waveforms, waveforms.with_name("stations.csv"), shipped("templates")))
