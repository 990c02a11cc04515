"""A constant that cites a study is one that the study varies, and a cited work is in the list of references."""

import re
from pathlib import Path

import statsmodels_hd

COMMENTED = re.compile(r"((?:^#.*\n)+)([A-Z_, ]+) = ", re.MULTILINE)
ROOT = Path(__file__).parents[2]
# The last name before the year, as in "Li and Yao's (2019)" or "(Kang and others 2008; Liu 1988)".
CITED = re.compile(r"([A-Z][a-zèø][\w-]*)(?: and others| et al\.)?(?:'s)? \(?((?:19|20)\d\d)[);]")


def test_a_cited_study_varies_the_constant():
    cited = [
        (study, name)
        for path in Path(statsmodels_hd.__file__).parent.rglob("*.py")
        for comment, names in COMMENTED.findall(path.read_text(encoding="utf-8"))
        for study in re.findall(r"study\W+`(\w+)`", comment)
        for name in names.split(", ")
    ]
    sources = {study: (Path(__file__).parent / f"{study}.py").read_text(encoding="utf-8") for study, _ in cited}
    assert len(cited) > 10
    assert [(study, name) for study, name in cited if f'.{name}"' not in sources[study]] == []


def test_the_references_are_the_works_that_are_cited():
    references = ROOT / "docs" / "references.rst"
    entries = re.findall(r"^- \**([^(]+) \((\d{4})\)", references.read_text(encoding="utf-8"), re.MULTILINE)
    paths = {*Path(statsmodels_hd.__file__).parent.rglob("*.py"), *ROOT.glob("docs/*.rst")} - {references}
    texts = [re.sub(r"\s+#? *", " ", path.read_text(encoding="utf-8")) for path in paths]
    cited = {citation for text in texts for citation in CITED.findall(text)}
    listed = {entry: {(name, entry[1]) for name in re.findall(r"[\w-]+", entry[0])} for entry in entries}
    assert cited - set().union(*listed.values()) == set()
    assert [entry for entry, names in listed.items() if not names & cited] == []
