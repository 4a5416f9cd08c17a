"""Speed, memory and accuracy, each measured beside its baseline. They use the tests' references."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
