from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
MODEL_FILES = ROOT / "tests/bpcore/codec/fixtures"
