"""The usual headings of a table of observations, as `keyword` spells them."""

import re

from ..text.names import keyword
from ..text.table import NOTES

SPECIES = {"species", "taxon", "taxa", "strain", "otu", "asv", "organism", "variable"}
SPECIES |= {f"{word} {suffix}" for word in (*SPECIES, "feature") for suffix in ("id", "name")}
ABUNDANCE = {"abundance", "value", "count", "counts", "density", "biomass", "od", "cfu", "n"}
ABUNDANCE |= {"cover", "reads", "od600", "relative abundance"}
TAXONOMY = {"taxonomy", "lineage", "consensus lineage", "consensuslineage", "sequence", "domain"}
TAXONOMY |= {"kingdom", "phylum", "class", "order", "family", "genus", "confidence"}
UNHEADED = {"", "unnamed 0"}  # the second is pandas' name for no heading
ASIDES = NOTES | TAXONOMY

_UNITS = "(second|sec|minute|min|hour|hr|day|week|month|year|generation|transfer|passage)s?"
_TIME = re.compile(
    rf"(sampling |sample |elapsed )?(time ?(points?|stamp)|times?|date ?(time)?|{_UNITS})"
    rf"( in)?( ({_UNITS}|[hdsy]))?"
)
_LABELS = {
    "treatment": "treatment|series|community|condition|experiment|culture|site|plot|group|subject",
    "replicate": "replicate|rep|repeat|well|tube|flask|block|run|trial|jar|bottle|vial|tank|plate"
    "|microcosm|mesocosm|chemostat|quadrat",
    "sample": "sample|id|index|row|unnamed 0",
}
_LABEL = re.compile(
    "(?:" + "|".join(f"(?P<{role}>{words})" for role, words in _LABELS.items()) + ")"
    r"s?( ?(id|no|nr|number|name))?"
)

NOT_SPECIES = re.compile(r"(total|sum|temp|temperature|ph|dilution|richness|environment)\b.*")
HARDLY_SPECIES = re.compile(
    r"(t \d+|cycle|blank|volume|depth|salinity|latitude|longitude|dose|load|mean|average)\b.*"
    r"|.* (sd|se|sem|std|stdev|error|ci)|stdev|sem"
)
OPTICAL = re.compile(r"(od|optical density|absorbance) ?(\d{3} ?(nm)?)?")
BLANK = re.compile(r"(blank|empty|sterile|uninoculated|medium|media)( only| control| ?\d+)?")
TAXON = re.compile(r"(?i:z?otu|asv|taxon|denovo).*|[dkpcofgs]__.*|[0-9a-f]{32}|[ACGT]{30,}")
SAMPLE = re.compile(r"(?i:s|samp|sample|[sed]rr)[ _.-]?\d+.*")
_MEASURE = r"od ?\d*|cfu|counts?|abund\w*|dens\w*|reads|biomass|cells|cover|final"
LOAD = re.compile(r".*\b(load|qpcr|copies|total|biomass|cells|cfu|od ?\d*)\b.*")


def heads_times(heading: str) -> bool:
    """Whether this is a usual heading of times."""
    return bool(_TIME.fullmatch(keyword(heading)))


def time_words(heading: str) -> list[str]:
    """The words of time in a heading, such as "days" in "NumDays" and "h" in "Time (h)"."""
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", heading)
    pattern = rf"{_UNITS}|time|date|elapsed|age|doy|dpi|[thds]"
    words = [word for word in words if len(word) > 1 or (word.islower() and len(words) > 1)]
    return [word.lower() for word in words if re.fullmatch(pattern, word.lower())]


def label_role(word: str) -> str | None:
    """Whether a heading's keyword says "treatment", "replicate" or "sample"."""
    match = _LABEL.fullmatch(word)
    return next(role for role in _LABELS if match[role]) if match else None


def is_logged(heading: str) -> bool:
    """Whether a heading speaks of a logarithm, as "CFU (log10)" does. Ln may be a species."""
    return bool(re.search(r"(?<![A-Za-z])([Ll]og(10|2)?(?![a-z])|ln[ _(]\w)", heading))


def measure_pattern(heading: str) -> str | None:
    """For "BT_OD" or "OD BT", the heading with * in place of the species."""
    if match := re.search(rf"[ _.(-]+({_MEASURE})(?![^\W_]).*", heading, re.IGNORECASE):
        return f"*{match[0]}"
    match = re.match(rf"({_MEASURE})[ _.-]+(?=\w)", heading, re.IGNORECASE)
    return f"{match[0]}*" if match else None


def are_replicates(headings: list[str]) -> bool:
    """Whether these name replicates or the wells of a plate."""
    if len(headings) < 2:
        return False
    numbered = (re.fullmatch(r"(.*?) ?(\d+|(?<= )[a-z])", keyword(name)) for name in headings)
    if all(match and label_role(match[1]) for match in numbered):
        return True
    wells = all(re.fullmatch(r"[A-P](0?[1-9]|1\d|2[0-4])", name) for name in headings)
    return wells and (len(headings) > 5 or (len(headings) > 2 and headings[0][0] in "AB"))
