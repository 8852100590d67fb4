"""Time schemes, one module each, behind the protocol in `protocol.py`."""

from fem_curves.process.fenicsx import require_fenicsx

require_fenicsx()
