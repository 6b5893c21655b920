"""Columns that CDISC's ADaM standard defines, in a table of times or of measurements."""

import re
from collections.abc import Iterable

_NO_COVARIATES = {
    "another name for the treatment, in ADaM": re.compile(
        r"TRT(\d\d)?[PA](N|G\dN?)?|TRTSEQ[PA]N?|(ACT)?ARM(CD|N)?"
    ),
    "part of the outcome or later than treatment, in ADaM": re.compile(
        r"AVALC?|P?CHG|R2BASE|ADT[MF]?|ADY|EVNTDESC?N?|CNSDTDSC|SRC(DOM|VAR|SEQ)|ASEQ|DTH\w+|LSTALVDT"
        r"|TRTE(DT|DTM)|TRTDUR[DMY]?|EO[ST](STT|DT)|DC[ST]REASP?"
    ),
}


def not_covariates(names: Iterable[str]) -> dict[str, str]:
    """What each such column is, where the table follows that standard."""
    upper = {name: name.upper() for name in names}
    if not any({"AVAL", mark} <= set(upper.values()) for mark in ("CNSR", "AVISIT", "PARAMCD")):
        return {}
    return {
        name: reason
        for name, written in upper.items()
        for reason, pattern in _NO_COVARIATES.items()
        if pattern.fullmatch(written)
    }
