"""Incremental signal code, with no sockets, files or wall clock. Read `pipeline.py` first.

`core` holds the vocabulary, `maths` the numerical methods, `signals` the way from raw samples to clean frames, and
`measures` what is computed from those frames. `feedback.py` turns a measure into the level that the VR scene shows.
"""

from . import released_paths

released_paths.install()
__getattr__ = released_paths.forwarded
