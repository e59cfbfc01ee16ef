"""From peaks to peptides: isotope envelopes, digests and the ranking of candidates."""

from typing import TYPE_CHECKING

from ftms._lazy import lazy_exports

if TYPE_CHECKING:
    from processing.peptides.envelopes import find_envelopes
    from processing.peptides.identify import PeptideSettings, identify_peptides
    from processing.peptides.ranking import measure_ratios, rank_compositions

__all__ = ["PeptideSettings", "find_envelopes", "identify_peptides", "measure_ratios", "rank_compositions"]

__getattr__ = lazy_exports(__name__, "envelopes", "ranking", "identify")
