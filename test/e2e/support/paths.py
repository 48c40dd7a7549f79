"""Where things are."""

from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[3]
CORPUS = ROOT.parent / "shared" / "corpus"
REPORTS = CORPUS.with_name("reports")
ROUTES = CORPUS.with_name("routes")
REFERENCE = ROOT / "test" / "bench"


def needs(folder):
    """Marks tests of material that is kept beside the repository."""
    return pytest.mark.skipif(not folder.is_dir(), reason=f"needs ../shared/{folder.name}")
